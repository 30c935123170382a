"""From a file, a stream or a DataFrame to named columns and rows of text.

In reading order:

- `table`: `open_table`, for any format
- `source`: the bytes, and their lines
- `rows`, `headings`, `body`: delimited text, its header, and the notes between its rows
- `xlsx`, `numpy_files`, `dataframe`: the other formats
"""
