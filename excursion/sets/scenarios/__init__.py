"""Design under uncertainty: the models live on scenarios, and the answer on designs.

In reading order (the scenarios themselves are `problem/scenarios.py`):

- `design_set`: `DesignSet`, and the argument for its guarantee
- `reduction`: the probabilities at each design, from those at its critical scenarios
- `critical`: which scenarios those are
- `failure`: a design's probability of failure, and its upper bound
- `sampling`: importance sampling of what is random, and its error
- `worst_cases`: the search for a limit's worst case, or its design point (inverse FORM)
- `guide`: the cheap stand-in for a limit, on which that search runs
"""
