"""Both fast paths of the marginal likelihood, against its plain formulas."""

import numpy as np
import pytest

from excursion.gp.compiled import gram_terms as module

CORRELATIONS = {
    1.5: lambda h: (1 + 3**0.5 * h) * np.exp(-(3**0.5) * h),
    2.5: lambda h: (1 + 5**0.5 * h + 5 * h**2 / 3) * np.exp(-(5**0.5) * h),
    np.inf: lambda h: np.exp(-(h**2) / 2),
}


def batch_of(n, dim, size):
    rng = np.random.default_rng(n)
    locations = np.arange(n)
    locations[-1] = 0  # a repeated run
    return {
        "features": rng.random((2, n, dim))[:, locations].copy(),
        "basis": rng.random((2, n, dim + 1)),
        "locations": locations,
        "transform": rng.integers(2, size=size),
        "smoothness": rng.choice(list(CORRELATIONS), size),
        "lengthscales": 0.1 + rng.random((size, dim)),
        "nugget": 1e-3 * rng.random(size),
        "noise": 1e-4 + 1e-3 * rng.random((size, n)),
        "latent": rng.normal(size=(size, n)),
        "penalty": rng.random((size, dim + 1)),
    }


def plain_terms(batch, k):
    x = batch["features"][batch["transform"][k]] / batch["lengthscales"][k]
    gram = CORRELATIONS[batch["smoothness"][k]](abs(x[:, None] - x)).prod(axis=2)
    gram += batch["nugget"][k] * np.equal.outer(batch["locations"], batch["locations"])
    gram += np.diag(batch["noise"][k])
    basis, y = batch["basis"][batch["transform"][k]], batch["latent"][k]
    precision = basis.T @ np.linalg.solve(gram, basis) + np.diag(batch["penalty"][k] ** 2)
    projected = basis.T @ np.linalg.solve(gram, y)
    residual = y @ np.linalg.solve(gram, y) - projected @ np.linalg.solve(precision, projected)
    return np.linalg.slogdet(gram)[1] / 2, np.linalg.slogdet(precision)[1] / 2, residual


@pytest.mark.parametrize("most_in_lanes", [0, 1000])
@pytest.mark.parametrize(("n", "dim", "size"), [(4, 1, 1), (21, 2, 19), (70, 7, 8)])
def test_the_terms_are_those_of_the_formulas(monkeypatch, most_in_lanes, n, dim, size):
    monkeypatch.setattr(module, "_MAX_IN_LANES", most_in_lanes)
    batch = batch_of(n, dim, size)
    expected = np.transpose([plain_terms(batch, k) for k in range(size)])
    np.testing.assert_allclose(module.gram_terms(**batch), expected, rtol=1e-7)


@pytest.mark.parametrize("most_in_lanes", [0, 1000])
def test_a_matrix_that_is_not_positive_definite_spoils_no_other(monkeypatch, most_in_lanes):
    monkeypatch.setattr(module, "_MAX_IN_LANES", most_in_lanes)
    batch = batch_of(12, 2, 5)
    batch["noise"][2] = -1
    found = module.gram_terms(**batch).half_log_det
    assert found[2] == np.inf
    others = [0, 1, 3, 4]
    np.testing.assert_allclose(found[others], [plain_terms(batch, k)[0] for k in others])
