"""Where the limits hold: the excursion set, and the estimates of it.

In reading order:

- `domain`, `random_domain`: the weighted candidate designs
- `output_constraint`: one inequality on one model, and its probability at each point
- `constraint_tree`: inequalities joined by "and" and "or"
- `pointwise`: the coverage function, and the bound on each point's risk
- `excursion_set`: `ExcursionSet`, which makes the estimates
- `estimates`: Vorob'ev quantiles, and conservative estimates
- `volume`: the distribution of the set's volume
- `predictions`: the columns of `Result.predict`
- `membership`: testing further designs against an estimate
- `audit`: testing an estimate by fresh runs

`conservative` holds the guarantee, `ranges` the box of safe ranges, and `scenarios` the set of
designs under tolerances and an environment.
"""
