import contextlib
import io
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

from excursion.cli import main, process

process.tune()  # as the command does: with torch and pandas loaded, collecting garbage is slow


class Finished(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def command():
    """Runs `excursion` with these words, in this process."""

    def run(*words):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = main([str(word) for word in words])
        return Finished(status, out.getvalue(), err.getvalue())

    return run


@pytest.fixture(scope="session")
def hypercube():
    """A Latin hypercube on [0, 1], as a table with a column for each name."""

    def make(n, names="ab", seed=0):
        x = qmc.LatinHypercube(len(names), rng=np.random.default_rng(seed)).random(n)
        return pd.DataFrame(x, columns=list(names))

    return make
