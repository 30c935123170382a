"""`python -m excursion`, the same as the `excursion` command."""

from excursion.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
