"""The paper's figures, redrawn from our own runs: python -m figures."""
