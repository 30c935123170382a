"""Estimators of the probability of a standardised box.

In reading order:

- `base`: `Target`, `LogEstimate`, `Estimator`, and the loop that samples until a target is met
- `methods`: `Genz`, `GHK`, `Tilting` and `MonteCarlo`
- `sov`: separation of variables, the sampler behind the first three
- `tilting`: its proposals for small probabilities, by minimax tilting or expectation propagation
- `union`, `union_numpy`: mixture importance sampling of a failure, for probabilities near one
- `lattice`: rank-1 lattice rules, for many digits in few variables
- `bivariate`: quadrature for two variables
- `normal`: the truncated standard normal
- `auto`: the default, which chooses among them
"""
