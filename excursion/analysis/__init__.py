"""A problem and its runs in, every figure of the answer out. Python and the command share it."""
