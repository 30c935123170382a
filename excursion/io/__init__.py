"""Files: `tables` reads those of the user, and `storage` writes and opens ours.

Beside those two packages, in reading order:

- `loading`: a problem's runs and designs, from a file, a DataFrame or a mapping
- `csv_text`: writing CSV that no spreadsheet takes for formulas
- `append`: adding designs to the user's own table
- `staging`: writing several files all together or not at all
"""
