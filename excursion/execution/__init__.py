"""Running a simulator. It knows no Gaussian process.

In reading order:

- `simulator`: calls the user's function at a design, and reads its result
- `runner`: makes runs here or through an executor, and records each as it ends
- `timeout`: a time limit on a Python function
- `dask`: a Dask client as an executor
- `command`: an external program as the simulator
- `template`: its input deck, filled in for each run
- `output_parser`: its outputs, from what it printed or wrote
- `launcher`, `processes`: starting it, and ending all that it started
"""
