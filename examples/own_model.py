"""Bring your own GPyTorch model: any exact Gaussian process, with any kernel and mean."""

import sys
from pathlib import Path

import gpytorch
import numpy as np
import torch

import excursion as ex

OUT = Path("example-output")
OUT.mkdir(exist_ok=True)


def simulator(x):
    """Periodic in an angle, and rising with a speed."""
    return np.sin(x[:, 0]) + 0.3 * np.cos(2 * x[:, 0]) + 2 * x[:, 1] ** 2


class Model(gpytorch.models.ExactGP):
    """We know that the first input is an angle, which no built-in kernel can be told."""

    def __init__(self, x, y):
        noise = torch.full_like(y, 1e-5)
        super().__init__(x, y, gpytorch.likelihoods.FixedNoiseGaussianLikelihood(noise))
        angle = gpytorch.kernels.PeriodicKernel(active_dims=[0])
        angle.period_length = 2 * np.pi
        angle.raw_period_length.requires_grad = False
        self.mean = gpytorch.means.ConstantMean()
        self.kernel = gpytorch.kernels.ScaleKernel(
            angle * gpytorch.kernels.MaternKernel(active_dims=[1])
        )

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(self.mean(x), self.kernel(x))


domain = ex.grid([(0, 2 * np.pi), (0, 1)], 25 if "--small" in sys.argv else 100)
x = ex.suggest(domain, n=18, rng=0)
inputs, outputs = torch.tensor(x), torch.tensor(simulator(x))

# Train it in the usual way, in float64.
model = Model(inputs, outputs).double()
evidence = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
optimiser = torch.optim.Adam(model.parameters(), lr=0.1)
for _ in range(100):
    optimiser.zero_grad()
    (-evidence(model(inputs), outputs)).backward()
    optimiser.step()

# From here on it is a posterior like any other. Its hyperparameters are taken as known, so the
# set is more confident than one from ex.fit; the model check is all the more important.
gamma = ex.ExcursionSet(ex.from_model(model), domain, below=0.8)
safe = gamma.conservative(0.95, rng=0)
print(gamma.check(), safe, sep="\n")
print("Unsafe designs in the set:", (simulator(domain.points[safe.mask]) > 0.8).sum())

ax = ex.plot.sets(safe, names=["angle [rad]", "speed"], truth=simulator)
ax.figure.savefig(OUT / "own_model.png")
