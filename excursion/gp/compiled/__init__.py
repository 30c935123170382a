"""The hot loops, in Numba. Each computes a formula that a module of `gp` states.

In reading order:

- `correlations`: the kernels
- `marginals`: a component's means and variances at many points
- `gram_terms`: the determinants and the residual of the marginal likelihood
"""
