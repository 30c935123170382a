"""The question as plain data: inputs, limits and runs, and their checks."""
