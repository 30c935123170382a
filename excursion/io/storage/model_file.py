"""Save and load a posterior or an estimate: NumPy arrays and JSON in a zip, with no pickle."""

import json
import os
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError

import numpy as np

from excursion._version import __version__
from excursion.errors import InputError
from excursion.gp.posterior import Posterior
from excursion.io.staging import staged
from excursion.io.storage.serialize import pack, unpack
from excursion.sets.estimates import Estimate

# Version 2 holds several limits or inputs of other kinds. What needs neither is written as 1.
FORMAT, VERSION = "excursion-model", 2

# zipfile and NumPy report a damaged file in all these ways.
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, LookupError,
    TypeError, AttributeError, SyntaxError, TokenError, ArithmeticError,
)  # fmt: skip


def save(
    item: Posterior | Estimate, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Save a posterior, or an estimate with its posterior and domain, whole or not at all.

    Parameters
    ----------
    item : Posterior or Estimate
        Made by `fit` or `condition`; one from `from_model` cannot be saved.
    path : str or path
        Used as given; ".npz" is the usual suffix.
    overwrite : bool
        Replace the file if it exists.

    Examples
    --------
    >>> import excursion as ex
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     save(ex.condition([0, 1], [0, 2], ex.Matern52(1.0)), f"{folder}/gp.npz")
    ...     load(f"{folder}/gp.npz").predict([0.5]).mean
    array([1.])
    """
    if not isinstance(item, Posterior | Estimate):
        raise InputError(
            f"a {type(item).__name__} cannot be saved; give a posterior or an estimate, then a path"
        )
    (header, arrays), target = pack(item), Path(path)
    text = json.dumps(
        {"format": FORMAT, "written_by": __version__} | header, default=np.generic.item
    )
    arrays["header"] = np.frombuffer(text.encode(), np.uint8)
    if target.is_dir():
        raise InputError(f"{target} is a folder; give the name of a file")
    if os.path.lexists(target) and not overwrite:
        raise InputError(f"{target} exists; choose another name, or pass overwrite=True")
    with staged(target.parent) as stage, open(stage / target.name, "wb") as file:
        np.savez_compressed(file, allow_pickle=False, **arrays)


def load(path: str | os.PathLike[str]) -> Posterior | Estimate:
    """Load what `save` wrote, or the `model.npz` of a result folder. It runs no code of the file's.

    Raises
    ------
    InputError
        If the file is missing, damaged, of another kind, or from a newer version.
    """
    try:
        file = open(path, "rb")  # noqa: SIM115  (a missing file is not a damaged one)
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); give a saved file") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            # Checksums first, so that NumPy never acts on a damaged array's size.
            if archive.testzip() is not None:
                raise ValueError("a checksum is wrong")
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as content:
                header = json.loads(content["header"].tobytes())
                if header["format"] != FORMAT:
                    raise ValueError("it is in another format")
                arrays = {} if header["version"] > VERSION else dict(content)
        if arrays:
            return unpack(header, arrays)
    except _DAMAGE as error:
        reason = str(error).partition("\n")[0].partition(";")[0]
        raise InputError(
            f"{path} is damaged, or was not saved by excursion ({reason}); "
            "restore it from a copy, or make it again"
        ) from None
    raise InputError(
        f"{path} is in format {header['version']}, and excursion {__version__} reads up to format "
        f"{VERSION}; upgrade it to open this file"
    )
