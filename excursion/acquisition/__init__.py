"""Which run to make next: sequential design, or active learning.

In reading order:

- `batch`: `suggest`, which builds a batch greedily
- `criteria`: the acquisition functions, as objects
- `losses`: their closed forms at one point
- `integration_points`: the sample of the domain over which they are summed
- `lookahead`: the kriging update, for runs whose outputs are not yet known
- `scores`: a criterion's value at each candidate, over the whole mixture
- `scenario_runs`: a design and a scenario together, under uncertainty
- `improvement`: expected improvement, for a problem with an objective
- `exploration`: runs that test the model where it is sure
- `space_filling`: runs before there is a model
"""
