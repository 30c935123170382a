"""The conservative estimate: the largest Vorob'ev quantile that is wholly safe with probability α.

In reading order:

- `search`: the argument for the guarantee, and the default search
- `ranking`: the nested candidate sets, and the test that one must pass
- `prefix_failure`: one component's failure probability, for every candidate at once
- `budget`: how much sampling each component gets
- `bisection`: the paper's search (Algorithm 2), with GanMC
"""
