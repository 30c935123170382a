"""The names of the files in a result folder."""

SUMMARY = "summary.json"
MODEL = "model.npz"
REPORT = "report.html"
RECORD = "verification.json"  # only after `excursion verify`
