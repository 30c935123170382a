"""Inferring the role of each column of a table.

In reading order:

- `detect_inputs`: which columns are inputs
- `roles`: what a column's name and cells suggest
- `effects`: whether the output varies with a column that its name would leave out
- `status`: which columns say that a run failed
"""
