"""The front door: calls that take files or tables, and results that can write themselves."""
