"""The best design under tolerances and an environment: reliability-based design optimisation.

In reading order:

- `best`: its certificate, the search for it, and the bound
- `goal`: the objective over the environment, and the limits at fixed scenarios
- `sora`: sequential optimisation and reliability assessment, which proposes designs
- `drivers`: each limit's probability of failure and design point, and what drives them
"""
