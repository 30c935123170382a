"""Repeated estimates of P(all X ≤ threshold) on the cube case, and their cache."""

import json
import re
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

import excursion as ex
from benchmarks.common import cube, timed

CACHE = Path(__file__).parent / "cache"
SAMPLES = 16_384
COUNTS = (5, 10, 20, 50, 100, 200)  # of active dimensions


@dataclass(frozen=True)
class Setting:
    seeds: int
    seeds_by_dimension: int
    dimensions: tuple[int, ...]
    n_outer: int
    cached: bool


SETTINGS = {
    "quick": Setting(5, 2, (100, 300, 1000), 1000, cached=False),
    "full": Setting(20, 3, (100, 300, 1000, 2000, 4000, 5000, 7000), 3000, cached=True),
}

_problem = lru_cache(1)(cube)


@cache
def _warm_up():
    """Load the compiled code, so that no estimate is charged for it."""
    for method in ("auto", "ganmc", "genz", "tilting"):
        for threshold in (3, 7.5):
            ex.orthant_probability(*cube(120), upper=threshold, method=method, rtol=0.05, rng=0)


def _estimate(d, threshold, method, samples, seed):
    _warm_up()
    # The budget ends the work: the tolerance is out of reach, yet within float32's.
    options = {"method": method, "rtol": 2e-4, "max_samples": samples, "rng": seed}
    p, seconds = timed(ex.orthant_probability, *_problem(d), upper=threshold, **options)
    facts = (p.value, p.std_error, seconds, p.p_active, p.n_inner)
    return [np.nan if fact is None else fact for fact in facts]


@cache
def measure(setting, label, d, threshold, method, seeds, samples=SAMPLES):
    """A record for each seed. `label` tells the method's measurements apart in the cache."""
    name = re.sub(r"[^\w.]+", "-", f"{label} d{d} t{threshold} n{samples}.json")
    path, rows = CACHE / name, []
    if setting.cached and path.exists():
        rows = json.loads(path.read_text())
    for seed in range(len(rows), seeds):
        rows.append(_estimate(d, threshold, method, samples, seed))
        if setting.cached:
            CACHE.mkdir(exist_ok=True)
            path.with_suffix(".part").write_text(json.dumps(rows))
            path.with_suffix(".part").replace(path)
    value, error, seconds, p_active, n_inner = np.transpose(rows[:seeds])
    columns = (value, error, seconds, p_active, n_inner, 1 / (error**2 * seconds))
    return np.rec.fromarrays(columns, names="value,error,seconds,p_active,n_inner,efficiency")


def by_count(setting, active="B", n_inner=None):
    """The study of Figures 1 to 3, at d = 1000 and threshold 7.5: records for each q."""
    return [
        measure(
            setting, f"{active} q{count} m{n_inner}", 1000, 7.5,
            ex.orthant.GanMC(active, count, n_inner, sampler="rejection"), setting.seeds,
        )
        for count in COUNTS
    ]  # fmt: skip


def plain(setting):
    """Plain Monte Carlo in the same study."""
    return measure(setting, "mc", 1000, 7.5, "mc", setting.seeds)
