"""Save and load a posterior or an estimate: NumPy arrays and JSON in a zip, with no pickle."""

import json
import os
import zipfile
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from excursion import __version__
from excursion._inputs import Array, as_array, as_number, as_points, as_probability, frozen
from excursion.errors import InputError
from excursion.gp.field import Field
from excursion.gp.kernels import FAMILIES, Kernel
from excursion.gp.posterior import Posterior
from excursion.gp.warps import Asinh
from excursion.io.results.folder import staged
from excursion.sets.domain import Domain
from excursion.sets.estimates import Estimate
from excursion.sets.excursion_set import ExcursionSet
from excursion.sets.ranking import Step

FORMAT, VERSION = "excursion-model", 1

_KERNELS = {family.__name__: family for family in FAMILIES}
# zipfile and NumPy report a damaged file in all these ways.
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, LookupError,
    TypeError, AttributeError, SyntaxError,
)  # fmt: skip


def _describe_field(field: Field) -> dict[str, Any]:
    kernel, warp = field.kernel, field.warp
    if type(kernel) not in FAMILIES or not isinstance(warp, Asinh | None):
        raise InputError(
            "a posterior made by from_model runs another library's code, and cannot be saved; "
            "save that model with its own library, and call from_model again"
        )
    assert isinstance(kernel, Kernel)
    return {
        "kernel": type(kernel).__name__,
        "lengthscales": kernel.lengthscales,
        "variance": kernel.variance,
        "mean": field.mean,
        "roughness": field.roughness,
        "warp": warp and {"centre": float(warp.centre), "width": float(warp.width)},
    }


def _pack(item: Posterior | Estimate) -> dict[str, Array]:
    gp = item.excursion_set.gp if isinstance(item, Estimate) else item
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "fields": [_describe_field(field) for field in gp.fields],
        "log_likelihood": gp.log_likelihood,
        "converged": bool(gp.converged),
        "widening": gp.widening,
    }
    arrays = {"x": gp.x, "y": gp.y, "weights": gp.weights}
    arrays["latent"] = np.array([field.latent for field in gp.fields])
    arrays["noise"] = np.array([field.noise for field in gp.fields])
    if isinstance(item, Estimate):
        domain, event = item.excursion_set.domain, item.excursion_set.event
        header["estimate"] = {
            "side": "below" if event.sign > 0 else "above",
            "threshold": event.threshold,
            "sampled": domain.sampled,
            "trace": [asdict(step) for step in item.trace],
        } | {name: getattr(item, name) for name in ("level", "alpha", "probability", "std_error")}
        arrays |= {"points": domain.points, "point_weights": domain.weights}
        # The cutoff may be infinite, which JSON cannot say.
        arrays |= {"bounds": domain.bounds, "mask": item.mask, "cutoff": np.array(item.cutoff)}
    text = json.dumps(header, default=np.generic.item)
    return {"header": np.frombuffer(text.encode(), np.uint8), **arrays}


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
    arrays, target = _pack(item), Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder; give the name of a file")
    if os.path.lexists(target) and not overwrite:
        raise InputError(f"{target} exists; choose another name, or pass overwrite=True")
    with staged(target.parent) as stage, open(stage / target.name, "wb") as file:
        np.savez_compressed(file, allow_pickle=False, **arrays)


def _shaped(arrays: dict[str, Array], name: str, *shape: int) -> Array:
    if arrays[name].shape != shape:
        raise ValueError(f"{name} has the wrong shape")
    return frozen(as_array(arrays[name], name))


def _unpack_posterior(header: dict[str, Any], arrays: dict[str, Array]) -> Posterior:
    x, count = frozen(as_points(arrays["x"], "x")), len(header["fields"])
    latent, noise = (_shaped(arrays, name, count, len(x)) for name in ("latent", "noise"))
    weights, fields = _shaped(arrays, "weights", count), []
    for c, saved in enumerate(header["fields"]):
        kernel = _KERNELS[saved["kernel"]](saved["lengthscales"], saved["variance"])
        named, roughness = saved["mean"] in ("constant", "linear"), float(saved["roughness"])
        mean = saved["mean"] if named else as_number(saved["mean"], "mean")
        warp = saved["warp"] and Asinh(*(float(saved["warp"][k]) for k in ("centre", "width")))
        if (
            len(kernel.lengthscales) not in (1, x.shape[1])
            or not min(roughness, noise[c].min(), weights[c]) >= 0
            or (warp and not warp.width > 0)
        ):
            raise ValueError("a parameter is out of range")
        fields.append(Field(kernel, x, latent[c], mean, noise[c], roughness, warp))
    if abs(weights.sum() - 1) > 1e-9:
        raise ValueError("the weights do not sum to one")
    y = _shaped(arrays, "y", len(x))
    facts = (
        header["log_likelihood"],
        header["converged"],
        as_number(header["widening"], "widening"),
    )
    return Posterior(x, y, tuple(fields), weights, *facts)


def _unpack_estimate(gp: Posterior, saved: dict[str, Any], arrays: dict[str, Array]) -> Estimate:
    domain = Domain(
        arrays["points"], arrays["point_weights"], bounds=arrays["bounds"], sampled=saved["sampled"]
    )
    return Estimate(
        ExcursionSet(gp, domain, **{saved["side"]: saved["threshold"]}),
        frozen(_shaped(arrays, "mask", len(domain)) == 1),
        as_number(saved["level"], "level"),
        as_array(arrays["cutoff"], "cutoff", infinite=True).item(),
        as_probability(saved["alpha"]),
        as_number(saved["probability"], "probability"),
        as_number(saved["std_error"], "std_error"),
        tuple(Step(**step) for step in saved["trace"]),
    )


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
            gp = _unpack_posterior(header, arrays)
            return _unpack_estimate(gp, header["estimate"], arrays) if "estimate" in header else gp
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
