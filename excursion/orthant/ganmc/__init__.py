"""GMC and GanMC (Azzimonti and Ginsbourger 2018).

In reading order:

- `estimator`: `GanMC`, which splits the probability of failure as p_q + (1 − p_q) R_q
- `active_set`: the choice of the q active dimensions
- `nested`: asymmetric nested Monte Carlo, which estimates the remainder R_q
- `inner`: its compiled samplers
"""

from excursion._core.moved import keep_names

__getattr__ = keep_names("orthant.ganmc.estimator", "GanMC")
