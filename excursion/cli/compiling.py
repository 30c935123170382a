"""On a first run, a second process compiles the path sampler while this one compiles the model."""

import os
import subprocess
import sys
from contextlib import suppress
from functools import cache

import numpy as np

from excursion._core.cholesky import VARIANCE, factorize
from excursion._core.parallel import awaits_cache, n_threads
from excursion.orthant.estimators import union
from excursion.orthant.simd.lanes import pack
from excursion.orthant.simd.streams import BATCH, new_stream


@cache
def compile_ahead() -> subprocess.Popen[bytes] | None:
    """Nothing waits for it: what it has not cached in time is compiled here as usual."""
    if n_threads() > 1 and awaits_cache(union.sample_paths):
        quiet = subprocess.DEVNULL
        with suppress(OSError):
            return subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=quiet, stdout=quiet, stderr=quiet,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            )  # fmt: skip
    return None


def _exercise() -> None:
    ones = np.ones((3, 3))
    factor = factorize(lambda rows, columns: ones[np.ix_(rows, columns)], 3, VARIANCE)
    sampler = union.Union.build(pack(factor.matrix, factor.order), ones[0], unconditioned=0.5)
    sampler.sums(new_stream(np.random.default_rng(0), 2), 0, BATCH, np.array([3]))


if __name__ == "__main__":
    _exercise()
