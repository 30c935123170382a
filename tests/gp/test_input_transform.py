"""The scale of an input must suit the whole domain, edges and corners included."""

import numpy as np
import pytest

import excursion as ex
from excursion.gp.input_transform import candidate_transforms


def power_law(x):
    return 0.05 + (x[:, 0] + 0.02) ** 0.7 * (x[:, 1] + 0.05) ** 0.5


@pytest.mark.parametrize("seed", range(3))
def test_predictions_at_zero_stay_sane(seed, hypercube):
    runs = hypercube(30, seed=seed)
    runs["y"] = power_law(runs.to_numpy())
    edges = np.array([[0, 0], [0, 0.5], [0.5, 0], [0, 1], [1, 0]])
    problem = ex.Problem({"a": (0, 1), "b": (0, 1)}, "y <= 0.5")
    result = ex.estimate(problem, runs, size=100)
    for gp in (result.models["y"], ex.fit(runs[["a", "b"]], runs["y"], rng=0)):
        prediction = gp.predict(edges)
        assert np.abs(prediction.mean - power_law(edges)).max() < 0.15
        assert prediction.std.max() < 0.15
    assert result.safe.contains(edges).all()


@pytest.mark.parametrize(
    ("runs", "bounds", "has_log"),
    [
        (np.linspace(1, 5, 20), [1, 5], True),
        (np.linspace(1, 5, 20), None, True),
        (np.linspace(1, 5, 20), [0, 5], False),
        (np.linspace(1, 5, 20), [-1, 5], False),
        (np.linspace(1, 5, 20), [1e-9, 5], False),
        (np.linspace(0.02, 1, 20), None, False),
        (np.geomspace(0.001, 1, 20), None, True),
        (np.linspace(10, 11, 20), [10, 11], False),
    ],
)
def test_a_logarithm_is_offered_only_where_it_suits_the_domain(runs, bounds, has_log):
    transforms, _ = candidate_transforms(runs[:, None], None, bounds and np.array([bounds]))
    assert any(transform.log_columns for transform in transforms) == has_log
