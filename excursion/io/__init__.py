"""Tables of runs and designs, saved estimates and the report."""
