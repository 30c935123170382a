"""The best design that is certified, and how much better any design could be.

In reading order:

- `goal`: the limits and the objective, as the models see them
- `best`: the best certified design
- `bound`: the value beyond which no safe design lies
- `search`: designs that may be better than a given one
- `local_search`: constrained descent, over real, integer and categorical inputs
- `rounding`: values as an engineer would write them
- `methods`: one interface to all this, and to `uncertain`, its twin under uncertainty

The searches are heuristics. If they do badly the design is dearer, but it is still certified.
"""
