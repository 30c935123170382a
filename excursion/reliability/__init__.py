"""Structural reliability: small probabilities of failure under random inputs.

In reading order (the Nataf transform is `problem/nataf.py`):

- `sequential_is`: sequential importance sampling, which finds where the models put failure
- `proposal`: the importance-sampling density, a Gaussian mixture fitted to what that found
- `design_points`: the reliability index, FORM design points and importance factors
"""
