"""Posteriors and estimates as a JSON header and named arrays, and back."""

from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from excursion._core.arguments import Array, as_array, as_number, as_points, as_probability, frozen
from excursion.errors import InputError
from excursion.gp.component import ConditionedGP
from excursion.gp.input_transform import InputTransform
from excursion.gp.kernels import FAMILIES, Kernel
from excursion.gp.posterior import Posterior
from excursion.gp.warps import Asinh, Censoring
from excursion.problem.limits import Inequality
from excursion.problem.space import Space
from excursion.problem.variables import Choice, Integer, Real, Variable
from excursion.sets.conservative.ranking import Step
from excursion.sets.constraint_tree import ConstraintTree
from excursion.sets.domain import Domain
from excursion.sets.estimates import Estimate
from excursion.sets.excursion_set import ExcursionSet
from excursion.sets.output_constraint import OutputConstraint

Header = dict[str, Any]
Arrays = dict[str, Array]

_KERNELS = {family.__name__: family for family in FAMILIES}
_SIGNS = {"below": 1, "above": -1}


def _pack_kind(kind: Variable) -> Header:
    if isinstance(kind, Choice):
        return {"kind": "choice", "levels": kind.levels, "others": kind.others}
    name = "integer" if isinstance(kind, Integer) else "real"
    ends = [getattr(kind, end, None) for end in ("low", "high")]
    return {"kind": name, "ends": ends, "log": getattr(kind, "log", False)}


def _unpack_kind(saved: Header) -> Variable:
    if saved["kind"] == "choice":
        return Choice(saved["levels"], others=saved["others"])
    low, high = saved["ends"]
    return Integer(low, high) if saved["kind"] == "integer" else Real(low, high, bool(saved["log"]))


def _pack_space(space: Space | None) -> Header | None:
    return (
        {"names": space.names, "kinds": [*map(_pack_kind, space.variables)], "rules": space.rules}
        if space
        else None
    )


def _unpack_space(saved: Header | None, dim: int) -> Space | None:
    if saved is None:
        return None
    if not len(saved["names"]) == len(saved["kinds"]) == dim:
        raise ValueError("the inputs' names do not fit")
    kinds = tuple(map(_unpack_kind, saved["kinds"]))
    return Space(tuple(map(str, saved["names"])), kinds, tuple(map(str, saved["rules"])))


def _pack_field(component: ConditionedGP) -> Header:
    kernel, warp = component.kernel, component.warp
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
        "mean": component.mean,
        "roughness": component.nugget,
        "warp": warp and {"centre": float(warp.centre), "width": float(warp.width)},
        "embedding": component.input_transform and astuple(component.input_transform),
        "trend": component.trend,
        "curve": component.curve,
        # As text, since JSON has no infinity.
        "clip": component.censoring
        and (
            repr(float(component.censoring.floor)),
            repr(float(component.censoring.cap)),
            component.censoring.binary,
        ),
    }


def _unpack_field(
    saved: Header, x: Array, latent: Array, noise: Array, loo_z2: Array | None
) -> ConditionedGP:
    kernel = _KERNELS[saved["kernel"]](saved["lengthscales"], saved["variance"])
    named, roughness = saved["mean"] in ("constant", "linear"), float(saved["roughness"])
    mean = saved["mean"] if named else as_number(saved["mean"], "mean")
    warp = saved["warp"] and Asinh(*(float(saved["warp"][k]) for k in ("centre", "width")))
    input_transform, clip = saved.get("embedding"), saved.get("clip")
    trend, curve = (float(saved.get(name, 0)) for name in ("trend", "curve"))
    if input_transform:
        numbers = tuple((int(k), float(least)) for k, least in input_transform[0])
        levels = tuple((int(k), tuple(map(float, values))) for k, values in input_transform[1])
        input_transform = InputTransform(numbers, levels)
    clip = clip and Censoring(float(clip[0]), float(clip[1]), bool(clip[2]))
    if (
        len(kernel.lengthscales) not in (1, (input_transform(x) if input_transform else x).shape[1])
        or not min(roughness, noise.min(), trend, curve) >= 0
        or (warp and not warp.width > 0)
    ):
        raise ValueError("a parameter is out of range")
    warp, input_transform, clip = warp or None, input_transform or None, clip or None
    return ConditionedGP(
        kernel, x, latent, mean, noise, roughness, warp, input_transform, trend, clip, loo_z2, curve
    )


def _pack_posterior(gp: Posterior, suffix: str = "") -> tuple[Header, Arrays]:
    header = {
        "fields": [_pack_field(component) for component in gp.components],
        "log_likelihood": gp.log_likelihood,
        "converged": bool(gp.converged),
        "widening": gp.widening,
        "space": _pack_space(gp.space),
        "name": gp.name,
    }
    arrays = {"x": gp.x, "y": gp.y, "weights": gp.weights}
    arrays["latent"] = np.array([component.latent for component in gp.components])
    arrays["noise"] = np.array([component.noise for component in gp.components])
    if (loo_z2 := gp.components[0].loo_z2) is not None:
        arrays["misses"] = loo_z2
    return header, {name + suffix: array for name, array in arrays.items()}


def _shaped(arrays: Arrays, name: str, *shape: int) -> Array:
    if arrays[name].shape != shape:
        raise ValueError(f"{name} has the wrong shape")
    return frozen(as_array(arrays[name], name))


def _unpack_posterior(header: Header, arrays: Arrays, suffix: str = "") -> Posterior:
    x, count = frozen(as_points(arrays["x" + suffix], "x")), len(header["fields"])
    latent, noise = (_shaped(arrays, name + suffix, count, len(x)) for name in ("latent", "noise"))
    weights = _shaped(arrays, "weights" + suffix, count)
    loo_z2 = _shaped(arrays, "misses" + suffix, len(x)) if "misses" + suffix in arrays else None
    if loo_z2 is not None and loo_z2.min() < 0:
        raise ValueError("a squared miss is negative")
    if abs(weights.sum() - 1) > 1e-9 or weights.min() < 0:
        raise ValueError("the weights are not probabilities")
    if not header["widening"] > 0:
        raise ValueError("the widening is not positive")
    return Posterior(
        x,
        _shaped(arrays, "y" + suffix, len(x)),
        tuple(
            _unpack_field(f, x, latent[c], noise[c], loo_z2) for c, f in enumerate(header["fields"])
        ),
        weights,
        header["log_likelihood"],
        header["converged"],
        as_number(header["widening"], "widening"),
        _unpack_space(header.get("space"), x.shape[1]),
        header.get("name") and str(header["name"]),
    )


def _pack_condition(node: ConstraintTree | OutputConstraint, models: list[Posterior]) -> Header:
    if isinstance(node, ConstraintTree):
        return {"any" if node.either else "all": [_pack_condition(p, models) for p in node.parts]}
    side = "below" if node.inequality.sign > 0 else "above"
    facts = {
        "model": models.index(node.gp),
        "strict": node.inequality.strict,
        "flag": node.inequality.binary,
    }
    return {"side": side, "threshold": node.inequality.threshold} | facts


def _unpack_condition(saved: Header, models: list[Posterior]) -> Any:
    if parts := saved.get("all") or saved.get("any"):
        return ConstraintTree(
            tuple(_unpack_condition(part, models) for part in parts), "any" in saved
        )
    threshold, sign = as_number(saved["threshold"], "threshold"), _SIGNS[saved["side"]]
    return OutputConstraint(
        models[saved.get("model", 0)],
        Inequality(threshold, sign, saved.get("strict", False), saved.get("flag", False)),
    )


def pack(item: Posterior | Estimate) -> tuple[Header, Arrays]:
    """The header has "version" 1 unless a reader of that version would misread the item."""
    models = list(item.excursion_set.condition.outputs) if isinstance(item, Estimate) else [item]
    header, arrays = _pack_posterior(models[0])
    plain = "misses" not in arrays and not any(
        f.input_transform or f.trend or f.censoring for f in models[0].components
    )
    header["version"] = 1 if plain else 2
    if not isinstance(item, Estimate):
        return header, arrays
    domain, condition = item.excursion_set.domain, item.excursion_set.condition
    if len(condition.sides) == 1 and not condition.sides[0].inequality.strict:
        question = _pack_condition(condition.sides[0], models)
    else:
        header["version"], question = 2, _pack_condition(condition, models)
        more = [_pack_posterior(gp, f"_{k}") for k, gp in enumerate(models[1:], 1)]
        header["more_models"] = [described for described, _ in more]
        arrays |= {name: array for _, packed in more for name, array in packed.items()}
    facts = ("level", "alpha", "probability", "std_error", "is_outer")
    header["estimate"] = question | {name: getattr(item, name) for name in facts}
    header["estimate"] |= {
        "sampled": domain.sampled,
        "space": _pack_space(domain.space),
        "trace": [asdict(step) for step in item.trace],
    }
    arrays |= {"points": domain.points, "point_weights": domain.weights, "bounds": domain.bounds}
    # The cutoff may be infinite, which JSON cannot say.
    return header, arrays | {"mask": item.mask, "cutoff": np.array(item.cutoff)}


def unpack(header: Header, arrays: Arrays) -> Posterior | Estimate:
    """Raises all manner of errors on damaged content, which the caller words."""
    gp = _unpack_posterior(header, arrays)
    if (saved := header.get("estimate")) is None:
        return gp
    more = enumerate(header.get("more_models", ()), 1)
    models = [gp, *(_unpack_posterior(described, arrays, f"_{k}") for k, described in more)]
    domain = Domain(
        arrays["points"], arrays["point_weights"], bounds=arrays["bounds"],
        sampled=saved["sampled"], space=_unpack_space(saved.get("space"), gp.dim),
    )  # fmt: skip
    if any(model.dim != domain.dim for model in models):
        raise ValueError("the domain does not fit the models")
    node = _unpack_condition(saved, models)
    return Estimate(
        ExcursionSet.of(
            node if isinstance(node, ConstraintTree) else ConstraintTree((node,)), domain
        ),
        frozen(_shaped(arrays, "mask", len(domain)) == 1),
        as_number(saved["level"], "level"),
        as_array(arrays["cutoff"], "cutoff", infinite=True).item(),
        as_probability(saved["alpha"]),
        as_number(saved["probability"], "probability"),
        as_number(saved["std_error"], "std_error"),
        tuple(Step(**step) for step in saved["trace"]),
        bool(saved.get("is_outer")),
    )
