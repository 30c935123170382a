"""Leave-one-out (LOO) cross-validation, and what follows from it.

In reading order:

- `predictions`: each run as the others predict it
- `calibration`: variance inflation, which allows for the model being wrong
- `model_check`: whether the model predicts its runs as well as it claims
"""
