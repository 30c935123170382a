"""Running a simulator. It knows no Gaussian process.

In reading order:

- `simulator`: calls the user's function at a design, and reads its result
- `runner`: makes runs here or through an executor, and records each as it ends
- `timeout`: a time limit on a Python function
- `dask`: a Dask client as an executor
- `processes`: finding and ending all that a run started
- `program/`: an external program as the simulator
"""
