collect_ignore = ["solve.py"]  # a simulator, which the search for doctests would run
