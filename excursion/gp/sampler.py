"""Sampling the hyperparameters' posterior with a population of Markov chains.

Few runs leave a broad posterior, often with several modes, so the chains are tempered in from the
prior (sequential Monte Carlo). Many runs leave a narrow one that is costly to evaluate, so the
chains start from Laplace's approximation at each kernel family's mode.
"""

import numpy as np
from scipy import optimize, special

from excursion._inputs import Array
from excursion._parallel import progress
from excursion.gp.hyperparameters import Model

_TEMPERED_UP_TO = 200  # runs
_FREEDOM = 8  # of the Student-t reference, whose tails must outlast the posterior's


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

    def refit(self) -> None:
        """Fit the reference to the chains, leaning on the last fit where a family has few."""
        memory = self.model.size + 2
        for f in range(len(self.shares)):
            own = self.u[self.family == f]
            self.centres[f] = (own.sum(axis=0) + 2 * self.centres[f]) / (len(own) + 2)
            spread = (own - self.centres[f]).T @ (own - self.centres[f])
            spread += memory * self.roots[f] @ self.roots[f].T
            self.roots[f] = np.linalg.cholesky(spread / (len(own) + memory))
            self.shares[f] = len(own) / len(self.u) + 0.05
        self.shares /= self.shares.sum()

    def resample(self, log_weights: Array) -> None:
        marks = (np.arange(len(self.u)) + self.rng.random()) / len(self.u)
        kept = np.searchsorted(np.cumsum(special.softmax(log_weights))[:-1], marks)
        self.u, self.family, self.evidence = self.u[kept], self.family[kept], self.evidence[kept]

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
        family = np.where(rng.random(count) < 0.4, other, self.family)
        u = self.centres[family] + np.einsum("cij,cj->ci", self.roots[family], moved)
        evidence = self.model.log_evidence(u, family)
        gain = power * (evidence - self.evidence)
        gain += self._excess(u, family, moved) - self._excess(self.u, self.family, white)
        taken = rng.exponential(size=count) > -gain
        self.u[taken], self.family[taken] = u[taken], family[taken]
        self.evidence[taken] = evidence[taken]
        self.stride = min(self.stride * np.exp(taken.mean() - 0.3), 2.0)
        return float(taken.mean())

    def settle(self, most: int) -> bool:
        """Step until the chains have forgotten where they were and their level stops drifting."""
        history = []
        for step in progress(range(most), "Sampling the model"):
            history.append(np.column_stack([self.u, self.evidence]))
            self.step()
            before, now = history[step // 4], np.column_stack([self.u, self.evidence])
            # Both are near 1 for independent states: 1 - autocorrelation, and a squared z-score.
            variance = before.var(axis=0) + now.var(axis=0) + 1e-12
            forgotten = ((now - before) ** 2).mean(axis=0) / variance
            drift = len(now) * (now - before).mean(axis=0) ** 2 / variance
            if step >= 4 and forgotten.min() > 0.6 and drift.max() < 9:
                return True
            if step % 8 == 7:
                self.refit()
        return False


def _tempered(model: Model, rng: np.random.Generator) -> _Chains:
    count = 384 if len(model.x) <= 40 else 256 if len(model.x) <= 100 else 160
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


def _laplace(model: Model, family: int, rng: np.random.Generator) -> tuple[Array, Array, float]:
    """The mode, the root of the covariance and the log mass of one family's posterior."""
    axes = np.eye(model.size)

    def energy(u: Array) -> Array:
        return (u**2).sum(axis=1) / 2 - model.log_evidence(u, np.full(len(u), family))

    def with_gradient(u: Array) -> tuple[float, Array]:
        # A wide step, since rounding in a nearly singular matrix makes the evidence jagged.
        values = energy(np.vstack([u, u + 5e-3 * axes, u - 5e-3 * axes])) / len(model.x)
        return values[0], np.subtract(*values[1:].reshape(2, -1)) / 1e-2

    starts = rng.standard_normal((48, model.size))
    options = {"maxiter": 40, "maxfun": 50, "ftol": 0.02 / len(model.x)}
    start = starts[np.argmin(energy(starts))]
    mode = optimize.minimize(with_gradient, start, jac=True, method="L-BFGS-B", options=options).x
    rows, columns = np.tril_indices(model.size)
    offsets = 0.03 * (axes[rows] + axes[columns])
    least, hessian = energy(mode[None])[0], np.zeros_like(axes)
    along = (energy(mode + offsets) + energy(mode - offsets) - 2 * least) / 0.03**2
    pure = along[rows == columns] / 4
    hessian[rows, columns] = (along - pure[rows] - pure[columns]) / 2
    curvature, directions = np.linalg.eigh(hessian)
    curvature = np.maximum(curvature, 1)  # never wider than the prior
    root = np.linalg.cholesky(directions / curvature @ directions.T)
    return mode, root, -least - np.log(curvature).sum() / 2


def _from_modes(model: Model, rng: np.random.Generator) -> _Chains:
    families = progress(range(len(model.families)), "Fitting the model")
    fits = [_laplace(model, family, rng) for family in families]
    centres, roots, masses = (np.array(part) for part in zip(*fits, strict=True))
    family = rng.choice(len(fits), 48, p=special.softmax(masses))
    u = centres[family] + np.einsum(
        "cij,cj->ci", roots[family], rng.standard_normal((48, model.size))
    )
    chains = _Chains(model, u, family, rng)
    chains.centres, chains.roots = centres, roots
    chains.shares = 0.9 * special.softmax(masses) + 0.1 / len(fits)
    return chains


def sample_posterior(model: Model, rng: np.random.Generator) -> tuple[Array, Array, bool]:
    """Draws of `u` and of the kernel family, and whether the chains converged."""
    start = _tempered if len(model.x) <= _TEMPERED_UP_TO else _from_modes
    chains = start(model, rng)
    converged = chains.settle(most=80)
    return chains.u, chains.family, converged
