"""Reading tables of runs and of designs, as their authors saved them."""
