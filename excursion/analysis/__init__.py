"""A problem and its runs in, every figure of the answer out: the path that all callers share."""
