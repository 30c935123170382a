"""Sampling the hyperparameters' posterior with a population of Markov chains.

Few runs leave a broad posterior, often with several modes, so the chains are tempered in from the
prior (sequential Monte Carlo). Many runs, or a very smooth output, leave a narrow one, so the
chains start from Laplace's approximation at each kernel family's mode.
"""

import numpy as np
from scipy import special

from excursion._core.arguments import Array
from excursion._core.parallel import progress
from excursion.gp.inference import laplace
from excursion.gp.inference.marginal_likelihood import Model

_TEMPERED_UP_TO = 100  # runs
_FREEDOM = 8  # of the Student-t reference, whose tails must outlast the posterior's

# Chains: when tempered, up to so many runs and past them; and from the modes, where each is costly.
_FEW_RUNS, _MANY_CHAINS, _CHAINS, _MODE_CHAINS = 40, 384, 256, 48
_ACCEPTANCE, _LONGEST_STRIDE = 0.3, 2.0  # the share of steps taken at which such chains mix best
_SWITCH = 0.4  # the share of steps that also draw a family afresh
_NEGLECTED = 0.15  # of those draws are spread over all the families, so that one can come back
_LOST = 5  # under the typical range of the log density: a chain this far down would take too long
_FORGOTTEN, _DRIFT = 0.6, 9  # 1 - autocorrelation, and a squared z-score, of chains that settled
_STEPS, _REFIT_EVERY = 40, 8  # before the chains count as unsettled, and between their refits
_LESSER_MODE = 3  # in log density: a twentieth of the mass


class _Chains:
    """Chains that move by Crank–Nicolson steps about a Student-t fit to each family.

    A step may change family, and keeps its standardised position when it does.
    """

    def __init__(self, model: Model, u: Array, family: Array, rng: np.random.Generator) -> None:
        self.model, self.u, self.family, self.rng = model, u, family, rng
        self.evidence = model.log_evidence(u, family)
        self.stride = 0.7
        count = len(model.families)
        self.centres = np.zeros((count, model.size))
        self.roots = np.tile(np.eye(model.size), (count, 1, 1))
        self.shares = np.full(count, 1 / count)

    @property
    def height(self) -> Array:
        """Each chain's log posterior density, up to a constant."""
        return self.evidence - (self.u**2).sum(axis=1) / 2

    def refit(self) -> None:
        """Fit the reference to the chains, leaning on the last fit where a family has few."""
        memory = self.model.size + 2
        for f in range(len(self.shares)):
            own = self.u[self.family == f]
            self.centres[f] = (own.sum(axis=0) + 2 * self.centres[f]) / (len(own) + 2)
            spread = (own - self.centres[f]).T @ (own - self.centres[f])
            spread += memory * self.roots[f] @ self.roots[f].T
            self.roots[f] = np.linalg.cholesky(spread / (len(own) + memory))
            self.shares[f] = len(own) / len(self.u) + _NEGLECTED / len(self.shares)
        self.shares /= self.shares.sum()

    def resample(self, log_weights: Array) -> None:
        marks = (np.arange(len(self.u)) + self.rng.random()) / len(self.u)
        kept = np.searchsorted(np.cumsum(special.softmax(log_weights))[:-1], marks)
        self.u, self.family, self.evidence = self.u[kept], self.family[kept], self.evidence[kept]

    def gather(self) -> bool:
        """Move chains that are too far downhill to be typical onto others. Says if any were."""
        height = self.height
        lost = height < min(np.quantile(height, 0.9) - self.model.size - _LOST, np.median(height))
        if lost.any():
            self.resample(np.where(lost, -np.inf, 0))
        return bool(lost.any())

    def _excess(self, u: Array, family: Array, white: Array) -> Array:
        """log prior - log reference."""
        volume = np.log(np.einsum("fii->fi", self.roots)).sum(axis=1) - np.log(self.shares)
        tails = (_FREEDOM + u.shape[1]) / 2 * np.log1p((white**2).sum(axis=1) / _FREEDOM)
        return volume[family] + tails - (u**2).sum(axis=1) / 2

    def step(self, power: float = 1.0) -> float:
        """One Metropolis step under prior × evidence^power. Returns the share accepted."""
        rng, (count, size) = self.rng, self.u.shape
        centred = self.u - self.centres[self.family]
        white = np.einsum("cij,cj->ci", np.linalg.inv(self.roots)[self.family], centred)
        scale = (_FREEDOM + (white**2).sum(axis=1)) / rng.chisquare(_FREEDOM + size, count)
        stride = np.minimum(self.stride * np.exp(0.5 * rng.standard_normal((count, 1))), 1)
        kick = stride * np.sqrt(scale)[:, None] * rng.standard_normal(white.shape)
        moved = np.sqrt(1 - stride**2) * white + kick
        other = rng.choice(len(self.shares), count, p=self.shares)
        family = np.where(rng.random(count) < _SWITCH, other, self.family)
        u = self.centres[family] + np.einsum("cij,cj->ci", self.roots[family], moved)
        evidence = self.model.log_evidence(u, family)
        gain = power * (evidence - self.evidence)
        gain += self._excess(u, family, moved) - self._excess(self.u, self.family, white)
        taken = rng.exponential(size=count) > -gain
        self.u[taken], self.family[taken] = u[taken], family[taken]
        self.evidence[taken] = evidence[taken]
        self.stride = min(self.stride * np.exp(taken.mean() - _ACCEPTANCE), _LONGEST_STRIDE)
        return float(taken.mean())

    def settle(self, most: int) -> bool:
        """Step until the chains have forgotten where they were and their level stops drifting."""
        history = []
        for step in progress(range(most), "Sampling the model"):
            history.append(np.column_stack([self.u, self.evidence]))
            self.step()
            # Ranks, so that a few stragglers in a lesser mode do not outweigh all the rest.
            both = np.vstack([history[step // 4], np.column_stack([self.u, self.evidence])])
            ordered = np.sort(both, axis=0).T
            ranks = [np.searchsorted(*pair) for pair in zip(ordered, both.T, strict=True)]
            before, now = np.split(np.transpose(ranks), 2)
            # Both are near 1 for independent states: 1 - autocorrelation, and a squared z-score.
            variance = before.var(axis=0) + now.var(axis=0) + 1e-12
            forgotten = ((now - before) ** 2).mean(axis=0) / variance
            drift = len(now) * (now - before).mean(axis=0) ** 2 / variance
            if step >= 4 and forgotten.min() > _FORGOTTEN and drift.max() < _DRIFT:
                return True
            if (step + 1) % _REFIT_EVERY == 0:
                self.gather()
                self.refit()
        return False


def _tempered(model: Model, rng: np.random.Generator) -> _Chains:
    count = _MANY_CHAINS if len(model.x) <= _FEW_RUNS else _CHAINS
    family = np.arange(count) % len(model.families)
    chains, power = _Chains(model, rng.standard_normal((count, model.size)), family, rng), 0.0
    with progress(None, "Fitting the model") as bar:
        while power < 1:
            # The longest step that keeps half the chains effective.
            step = 1 - power
            while (special.softmax(step * chains.evidence) ** 2).sum() > 2 / count:
                step *= 0.8
            chains.resample(step * chains.evidence)
            power = 1.0 if step == 1 - power else power + step
            chains.refit()
            for _ in range(3 + model.size // 3):
                chains.step(power)
            bar.update()
    chains.refit()
    return chains


def _from_modes(model: Model, rng: np.random.Generator) -> _Chains:
    fits = laplace.approximate(model, rng)
    centres, roots, masses = (np.array(part) for part in zip(*fits, strict=True))
    family = rng.choice(len(fits), _MODE_CHAINS, p=special.softmax(masses))
    spread = np.einsum("cij,cj->ci", roots[family], rng.standard_normal((_MODE_CHAINS, model.size)))
    chains = _Chains(model, centres[family] + spread, family, rng)
    chains.centres, chains.roots = centres, roots
    chains.shares = (1 - _NEGLECTED) * special.softmax(masses) + _NEGLECTED / len(fits)
    # Where the approximation is poor some chains start far downhill, and would take long to climb.
    for _ in range(12):
        if not chains.gather():
            break
        chains.refit()
        chains.step()
        chains.step()
    return chains


def sample_posterior(model: Model, rng: np.random.Generator) -> tuple[Array, Array, bool]:
    """Draws of `u` and of the kernel family, and whether the chains converged."""
    tempered = _tempered(model, rng) if len(model.x) <= _TEMPERED_UP_TO else None
    if tempered and tempered.settle(most=_STEPS):
        return tempered.u, tempered.family, True
    chains = _from_modes(model, rng)
    converged = chains.settle(most=2 * _STEPS)
    # Chains that settled below those that did not have only found a lesser mode.
    if tempered and np.median(chains.height) < np.median(tempered.height) - _LESSER_MODE:
        converged = (chains := tempered).settle(most=2 * _STEPS)
    return chains.u, chains.family, converged
