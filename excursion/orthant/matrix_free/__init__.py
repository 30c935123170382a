"""matrix_free."""
