"""Each criterion against its definition, with the model conditioned afresh on made-up results."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import excursion as ex
from excursion.acquisition import criteria
from excursion.acquisition.integration_points import take_survey
from excursion.acquisition.scores import Scores, pointwise
from excursion.gp.component import ConditionedGP
from excursion.gp.posterior import Posterior
from excursion.gp.warps import Asinh

X = ex.sobol([(0, 1)] * 2, 7, rng=1).points
Y = np.sin(4 * X[:, 0]) + X[:, 1]
DOMAIN = ex.Domain(ex.grid([(0, 1)] * 2, 6).points, np.linspace(1, 3, 36))
CUTOFFS = {"sur": 0.0, "vorobev": -0.2, "conservative": 2.0}


def mixture(noise=0.0):
    warp, noises = Asinh(-2.0, 1.0), np.full(len(X), noise)
    components = (
        ConditionedGP(ex.Matern52([0.5, 0.8]), X, Y, "constant", noises),
        ConditionedGP(
            ex.Matern32([0.4, 0.4], 0.1), X, warp.forward(Y), "linear", noises, 0.004, warp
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


def expected_loss(gamma, criterion, runs):
    """The mean loss over draws of the results of `runs`."""
    total, count = 0.0, len(runs)
    normals = stats.qmc.MultivariateNormalQMC(np.zeros(max(count, 1)), rng=0).random(4096)
    for field, weight in zip(gamma.gp.components, gamma.gp.weights, strict=True):
        noise = np.full(len(X) + count, field.noise[0])

        def given(results, field=field, noise=noise):
            latent = np.append(field.latent, results)
            after = replace(field, x=np.vstack([X, runs]), latent=latent, noise=noise)
            return after.marginals(DOMAIN.points)

        means, std = given(np.zeros(count))
        if count:  # the mean is linear in the results
            law = field.at(runs)
            root = np.linalg.cholesky(law.matrix() + field.noise[0] * np.eye(count))
            slopes = np.array([given(unit)[0] - means for unit in np.eye(count)])
            means = means + (law.mean + normals @ root.T) @ slopes
        coverage = stats.norm.cdf((field.forward(1.0) - means) / np.maximum(std, 1e-12))
        total += weight * np.mean(
            realised(criterion, coverage, CUTOFFS[criterion]) @ DOMAIN.weights
        )
    return total


def scores_of(gamma, criterion, pending):
    rng = np.random.default_rng(0)
    survey = take_survey(gamma, rng)
    return Scores(survey, criterion, CUTOFFS.get(criterion, 0.0), np.arange(36), pending, rng)


@pytest.mark.parametrize("criterion", CUTOFFS)
@pytest.mark.parametrize(("noise", "n_pending"), [(0, 0), (0, 1), (0.01, 1)])
def test_score_is_the_fall_in_expected_loss(criterion, noise, n_pending):
    gamma, pending = mixture(noise), np.array([[0.55, 0.3]])[:n_pending]
    before = expected_loss(gamma, criterion, pending)
    falls = [
        before - expected_loss(gamma, criterion, np.vstack([pending, point]))
        for point in DOMAIN.points[::2]
    ]
    found = scores_of(gamma, criterion, pending)()[::2]
    np.testing.assert_allclose(found, falls, atol=0.02 * max(falls))


def test_a_batch_is_the_greedy_minimum_of_the_definition():
    gamma = mixture()
    batch = ex.suggest(gamma, 2, rng=0)
    for k in range(2):
        rivals = [p for p in DOMAIN.points if not (p == batch[:k]).all(axis=1).any()]
        losses = [expected_loss(gamma, "sur", np.vstack([batch[:k], p])) for p in rivals]
        assert expected_loss(gamma, "sur", batch[: k + 1]) <= 1.003 * min(losses)


@pytest.mark.parametrize("criterion", CUTOFFS)
@pytest.mark.parametrize("margin", [-criteria.CERTAIN, -1.3, 0.0, 0.4, 2.5, criteria.CERTAIN])
def test_closed_forms_at_their_singular_points(criterion, margin):
    loss, cutoff = criteria.LOSSES[criterion], CUTOFFS[criterion]
    z = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    for share in (0.0, 0.3, 0.999, 1.0):
        coverage = stats.norm.cdf((margin + share**0.5 * z) / max(1 - share, 1e-30) ** 0.5)
        found = loss(np.array(margin), np.array(share), cutoff)
        assert found == pytest.approx(realised(criterion, coverage, cutoff).mean(), abs=1e-4)


def test_pointwise_criteria_match_their_definitions():
    gp, domain = ex.condition(X, Y, ex.Matern52(0.5)), ex.Domain(DOMAIN.points)
    gamma, at = ex.ExcursionSet(gp, domain, below=1.0), gp.predict(DOMAIN.points)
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
    (found,) = pointwise(take_survey(gamma, np.random.default_rng(0)), "eff")
    np.testing.assert_allclose(found / found.max(), eff / eff.max(), atol=1e-8)
    assert (ex.suggest(gamma, 1, "eff", rng=0) == domain.points[eff.argmax()]).all()
    assert (ex.suggest(gamma, 1, "u", rng=0) == domain.points[u.argmin()]).all()


def test_a_survey_stands_for_a_large_weighted_domain():
    domain = ex.from_distributions([stats.norm(0.5, 0.15)] * 2, 20_000, rng=0)
    gamma = ex.ExcursionSet(mixture().gp, domain, below=1.0)
    survey = take_survey(gamma, np.random.default_rng(0))
    doubt = domain.weights @ np.minimum(gamma.coverage, 1 - gamma.coverage)
    assert len(survey.index) < len(domain) / 10
    assert survey.volume == pytest.approx(gamma.expected_volume, rel=0.02)
    assert survey.weights @ survey.doubt == pytest.approx(doubt, rel=0.08)
    assert survey.vorobev_level == pytest.approx(gamma.vorobev_expectation().level, abs=0.04)
