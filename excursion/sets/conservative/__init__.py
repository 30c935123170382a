"""conservative."""
