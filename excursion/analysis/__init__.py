"""From a problem and its runs to a domain and models: the path that every caller shares.

In reading order:

- `resolved_problem`: the problem with its inputs inferred, its domain made and its options checked
- `domains`: the candidate designs
- `models`: a model of each output, and the set where all the limits hold
- `binding`: which limit keeps designs out of an estimate
- `margins`: how near an estimate comes to each limit
"""
