"""Each criterion against its definition, with the model conditioned afresh on made-up results."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import excursion as ex
from excursion.acquisition import losses
from excursion.acquisition.criteria import CRITERIA
from excursion.acquisition.integration_points import sample_integration_points
from excursion.acquisition.scores import Candidates
from excursion.gp.component import ConditionedGP
from excursion.gp.means import PriorMean
from excursion.gp.posterior import Posterior
from excursion.gp.warps import Asinh

X = ex.sobol([(0, 1)] * 2, 7, rng=1).points
Y = np.sin(4 * X[:, 0]) + X[:, 1]
DOMAIN = ex.Domain(ex.grid([(0, 1)] * 2, 6).points, np.linspace(1, 3, 36))
CUTOFFS = {"sur": 0.0, "vorobev": -0.2, "conservative": 2.0}


def mixture(noise=0.0):
    warp, noises = Asinh(-2.0, 1.0), np.full(len(X), noise)
    components = (
        ConditionedGP(
            kernel=ex.Matern52([0.5, 0.8]),
            prior_mean=PriorMean("constant"),
            x=X,
            latent=Y,
            noise=noises,
        ),
        ConditionedGP(
            kernel=ex.Matern32([0.4, 0.4], 0.1),
            prior_mean=PriorMean("linear"),
            x=X,
            latent=warp.forward(Y),
            noise=noises,
            nugget=0.004,
            warp=warp,
        ),
    )
    return ex.ExcursionSet(Posterior(X, Y, components, np.array([0.3, 0.7])), DOMAIN, below=1.0)


def realised(criterion, coverage, cutoff):
    inside = coverage >= stats.norm.cdf(cutoff)
    return {
        "sur": coverage * (1 - coverage),
        "vorobev": np.where(inside, 1 - coverage, coverage),
        "conservative": np.where(inside, 0, coverage),
    }[criterion]


def expected_loss(excursion_set, criterion, runs):
    """The mean loss over draws of the results of `runs`."""
    total, count = 0.0, len(runs)
    normals = stats.qmc.MultivariateNormalQMC(np.zeros(max(count, 1)), rng=0).random(4096)
    for component, weight in zip(
        excursion_set.gp.components, excursion_set.gp.weights, strict=True
    ):
        noise = np.full(len(X) + count, component.noise[0])

        def given(results, component=component, noise=noise):
            latent = np.append(component.latent, results)
            after = replace(component, x=np.vstack([X, runs]), latent=latent, noise=noise)
            return after.marginals(DOMAIN.points)

        means, std = given(np.zeros(count))
        if count:  # the mean is linear in the results
            predictive = component.predictive(runs)
            root = np.linalg.cholesky(predictive.matrix() + component.noise[0] * np.eye(count))
            slopes = np.array([given(unit)[0] - means for unit in np.eye(count)])
            means = means + (predictive.mean + normals @ root.T) @ slopes
        coverage = stats.norm.cdf((component.to_latent(1.0) - means) / np.maximum(std, 1e-12))
        total += weight * np.mean(
            realised(criterion, coverage, CUTOFFS[criterion]) @ DOMAIN.weights
        )
    return total


def scores_of(excursion_set, criterion, pending):
    rng = np.random.default_rng(0)
    integration = replace(sample_integration_points(excursion_set, rng), cutoff=CUTOFFS[criterion])
    return CRITERIA[criterion].scores(Candidates(integration, np.arange(36), pending), rng)


@pytest.mark.parametrize("criterion", CUTOFFS)
@pytest.mark.parametrize(("noise", "n_pending"), [(0, 0), (0, 1), (0.01, 1)])
@pytest.mark.slow
def test_score_is_the_fall_in_expected_loss(criterion, noise, n_pending):
    excursion_set, pending = mixture(noise), np.array([[0.55, 0.3]])[:n_pending]
    before = expected_loss(excursion_set, criterion, pending)
    falls = [
        before - expected_loss(excursion_set, criterion, np.vstack([pending, point]))
        for point in DOMAIN.points[::2]
    ]
    found = scores_of(excursion_set, criterion, pending)()[::2]
    np.testing.assert_allclose(found, falls, atol=0.02 * max(falls))


def test_a_batch_is_the_greedy_minimum_of_the_definition():
    excursion_set = mixture()
    batch = ex.suggest(excursion_set, 2, rng=0)
    for k in range(2):
        rivals = [p for p in DOMAIN.points if not (p == batch[:k]).all(axis=1).any()]
        left = [expected_loss(excursion_set, "sur", np.vstack([batch[:k], p])) for p in rivals]
        assert expected_loss(excursion_set, "sur", batch[: k + 1]) <= 1.003 * min(left)


@pytest.mark.parametrize("criterion", CUTOFFS)
@pytest.mark.parametrize("z_score", [-losses.MAX_Z, -1.3, 0.0, 0.4, 2.5, losses.MAX_Z])
def test_closed_forms_at_their_singular_points(criterion, z_score):
    loss, cutoff = CRITERIA[criterion].loss, CUTOFFS[criterion]
    z = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    for share in (0.0, 0.3, 0.999, 1.0):
        coverage = stats.norm.cdf((z_score + share**0.5 * z) / max(1 - share, 1e-30) ** 0.5)
        found = loss(np.array(z_score), np.array(share), cutoff)
        assert found == pytest.approx(realised(criterion, coverage, cutoff).mean(), abs=1e-4)


def test_pointwise_criteria_match_their_definitions():
    gp, domain = ex.condition(X, Y, ex.Matern52(0.5)), ex.Domain(DOMAIN.points)
    excursion_set, at = ex.ExcursionSet(gp, domain, below=1.0), gp.predict(DOMAIN.points)
    u = np.abs(at.mean - 1) / at.std
    eff = np.array(
        [
            integrate.quad(
                lambda y, m=m, s=s: (2 * s - abs(y - 1)) * stats.norm.pdf(y, m, s),
                1 - 2 * s, 1 + 2 * s, points=[1],
            )[0]
            for m, s in zip(at.mean, at.std, strict=True)
        ]
    )  # fmt: skip
    (found,) = CRITERIA["eff"].values(
        sample_integration_points(excursion_set, np.random.default_rng(0))
    )
    np.testing.assert_allclose(found / found.max(), eff / eff.max(), atol=1e-8)
    assert (ex.suggest(excursion_set, 1, "eff", rng=0) == domain.points[eff.argmax()]).all()
    assert (ex.suggest(excursion_set, 1, "u", rng=0) == domain.points[u.argmin()]).all()


def test_integration_points_stand_for_a_large_weighted_domain():
    domain = ex.from_distributions([stats.norm(0.5, 0.15)] * 2, 20_000, rng=0)
    excursion_set = ex.ExcursionSet(mixture().gp, domain, below=1.0)
    integration = sample_integration_points(excursion_set, np.random.default_rng(0))
    misclassified = domain.weights @ np.minimum(excursion_set.coverage, 1 - excursion_set.coverage)
    assert len(integration.rows) < len(domain) / 10
    assert integration.volume == pytest.approx(excursion_set.expected_volume, rel=0.02)
    assert integration.misclassified == pytest.approx(misclassified, rel=0.08)
    assert integration.vorobev_level == pytest.approx(
        excursion_set.vorobev_expectation().level, abs=0.04
    )
