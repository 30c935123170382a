"""Failure codes in a table: found as in any runs, and settled by the reader's own options."""

from excursion.problem.failure_codes import find_codes, is_code, spell

__all__ = ["complaint", "find_codes", "is_code"]


def complaint(codes: list[float], *, is_file: bool) -> str:
    """What to say of a column that holds `codes`."""
    shown = spell(codes)
    failed, real = f"--failed={shown}", f"--real={shown}"
    if not is_file:
        failed, real = f"{failed} (in Python, put NaN there)", f"{real} (real=[{shown}])"
    return (
        f"is {shown}, which looks like a failure code; pass {failed} to leave these runs out, "
        f"or {real} if the value is true"
    )
