"""Get the bytes of a file or stream, and the lines of those that are text."""

import io
import os
import sys
from collections.abc import Iterator, Mapping
from typing import IO, Any, TypeAlias

from excursion.errors import InputError

Source: TypeAlias = str | os.PathLike[str] | IO[Any] | Mapping[str, Any]

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5.0": "a MATLAB file",
    b"MATLAB 7.3": "a MATLAB file",
    b"PAR1\x15": "a Parquet file",
    b"%PDF": "a PDF",
}
_SAMPLE = 1 << 20


def load(source: Source, most: int) -> tuple[str, bytes]:
    """Return a name for messages and the content, of at most `most` bytes."""
    if isinstance(source, str) and source == "-":
        name, source = "standard input", getattr(sys.stdin, "buffer", sys.stdin)
    elif isinstance(source, str | os.PathLike):
        name = os.fspath(source)
    else:
        name = "the stream"
    try:
        if isinstance(source, str | os.PathLike):
            check_size(name, os.stat(source).st_size, most)
            with open(source, "rb") as file:
                data = _drain(file, name, most)
        elif hasattr(source, "read"):
            data = _drain(source, name, most)
        else:
            raise InputError(
                f"a {type(source).__name__} is not a valid table; give a path, an open file, "
                "a DataFrame or a mapping from names to columns"
            )
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {name!r} ({reason}); give a readable file") from None
    for magic, kind in _FOREIGN.items():
        if data.startswith(magic):
            raise InputError(f"{name} is {kind}; save the table as plain CSV or .xlsx")
    return name, data


def check_size(name: str, size: int, most: int) -> None:
    """Refuse more than `most` bytes."""
    if size > most:
        raise InputError(
            f"{name} holds more than the limit of {most / 1e6:,g} MB; "
            "export only the rows and columns that you need"
        )


def _drain(file: Any, name: str, most: int) -> bytes:
    # In pieces, since a pipe does not tell its size.
    content = io.BytesIO()
    while piece := file.read(_SAMPLE):
        content.write(piece.encode() if isinstance(piece, str) else piece)
        check_size(name, content.tell(), most)
    return content.getvalue()


def text_lines(data: bytes, encoding: str, name: str) -> Iterator[str]:
    """Yield the lines of `data`, never holding all of its text."""
    try:
        lines = io.TextIOWrapper(io.BytesIO(data), encoding)
        for number, line in enumerate(lines, 1):
            if "\0" in line:
                raise InputError(
                    f"{name}, line {number}: this is not text; "
                    "save the table as CSV or .xlsx, or pass --encoding"
                )
            # Joined files keep their byte-order marks, and DOS ends a file with Ctrl-Z.
            yield line.lstrip("\ufeff\x1a")
    except (LookupError, TypeError):
        raise InputError(f"--encoding {encoding} is not known; try utf-8 or cp1252") from None
    except UnicodeError:
        raise InputError(f"{name} is not {encoding} text; pass the right --encoding") from None
