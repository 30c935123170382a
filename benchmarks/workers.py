"""How busy four workers are on runs of 2 to 18 s: python -m benchmarks.workers [--in-step].

The runs sleep, so one core is enough. It takes two minutes; --in-step adds the same study in
batches, for comparison.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import excursion as ex
from benchmarks.common import header, row

WORKERS, BUDGET, SHORTEST, LONGEST = 4, 40, 2, 18
BOX = {"a": (0, 1), "b": (0, 1), "c": (0, 1)}


def height(a, b, c):
    return np.sin(4 * a) + b + c**2


def measure(start_study):
    """The busy share and the seconds from the call to its return, and the share misclassified."""
    durations = list(np.random.default_rng(0).permutation(np.linspace(SHORTEST, LONGEST, BUDGET)))
    work = sum(durations)

    def simulator(*inputs):
        time.sleep(durations.pop())
        return height(*inputs)

    with ThreadPoolExecutor(WORKERS) as pool:
        start = time.perf_counter()
        gamma = start_study(simulator, budget=BUDGET, executor=pool, rng=0).excursion_set
        seconds = time.perf_counter() - start
    assert not durations
    wrong = np.mean((gamma.coverage > 0.5) != (height(*gamma.domain.points.T) <= 1))
    return f"{work / (WORKERS * seconds):.0%}", f"{seconds:.0f}", f"{wrong:.2%}"


def rolling(simulator, **options):
    return ex.explore(
        lambda design: simulator(*design.values()), ex.Problem(BOX, "y <= 1"), **options
    )


def in_step(simulator, **options):
    domain = ex.sobol(list(BOX.values()), 10_000, rng=0)
    return ex.explore(lambda x: simulator(*x), domain, below=1, batch=WORKERS, **options)


if __name__ == "__main__":
    rolling(height, budget=11, rng=0)  # loads the libraries
    header("Designs go out", "Busy", "Seconds", "Misclassified")
    row("as each run ends", *measure(rolling))
    if "--in-step" in sys.argv:
        row("in batches", *measure(in_step))
