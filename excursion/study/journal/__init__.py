"""The runs of a study on disk.

In reading order:

- `records`: `Journal`, which turns runs into records and back
- `file`: the lines of JSON
- `locking`: one study at a time
- `amend`: a new label, and outputs that are read afterwards from the runs' folders
"""
