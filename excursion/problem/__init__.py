"""The question as plain data: named inputs, limits and runs, and their checks."""
