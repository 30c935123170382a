"""Files: `tables` reads those of the user, and `results` writes ours."""
