"""Inferring the role of each column of a table.

In reading order:

- `detect_inputs`: which columns are inputs
- `roles`: what a column's name and cells suggest
- `status`: which columns say that a run failed
"""
