"""What a model and its runs say of themselves, for a given domain.

In reading order:

- `set_check`: the model check of one set: its limits, its domain and its runs
- `design_diagnostics`: aliasing, collinearity and extrapolation in the design of the runs
- `spread`: whether the runs crowd together and leave the domain unvisited
- `reach`: whether the runs go as far as the tolerances and the environment do
- `sensitivity`: total Sobol' indices
"""
