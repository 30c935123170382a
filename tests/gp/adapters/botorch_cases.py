"""Run by test_foreign_models.py, apart: importing BoTorch changes GPyTorch's global settings."""

import json
import warnings

import numpy as np
import torch
from botorch.models import MultiTaskGP, SingleTaskGP
from botorch.models.robust_relevance_pursuit_model import RobustRelevancePursuitSingleTaskGP
from botorch.models.transforms import input as inputs
from botorch.models.transforms import outcome as outcomes
from botorch.posteriors import TransformedPosterior

import excursion as ex

rng = np.random.default_rng(0)
X = torch.tensor(10 + 5 * rng.random((20, 2)))
Y = 30 + torch.sin(X / 2).sum(dim=1, keepdim=True)
POINTS = np.column_stack([10 + 5 * rng.random((6, 2)), np.arange(6) % 2])
BOUNDS = torch.tensor([[10.0, 10], [15, 15]]).double()


class Logit(outcomes.OutcomeTransform):
    """For outputs between 0 and 100."""

    def forward(self, Y, Yvar=None, X=None):
        return torch.logit(Y / 100), Yvar

    def untransform(self, Y, Yvar=None, X=None):
        return 100 * torch.sigmoid(Y), Yvar

    def untransform_posterior(self, posterior, X=None):
        return TransformedPosterior(posterior, lambda draws: self.untransform(draws)[0])


class Standardize(outcomes.Standardize):
    """Has a familiar name, and a posterior that its `untransform` does not describe."""

    def untransform_posterior(self, posterior, X=None):
        return posterior


def single(y=Y, **options):
    return SingleTaskGP(X, y, **{"input_transform": inputs.Normalize(2), **options})


def robust():
    model = RobustRelevancePursuitSingleTaskGP(X, Y + 5 * (torch.arange(20) == 3)[:, None])
    model.likelihood.noise_covar.expand_support([3])
    model.likelihood.noise_covar.raw_rho.data.fill_(0.9)
    model.likelihood(model(X), [X])  # as in training, where it learns which runs are its own
    return model


def normalize(**options):
    return inputs.Normalize(2, bounds=BOUNDS, **options)


MODELS = {
    "not on train": lambda: SingleTaskGP(
        (X - 10) / 5, Y, input_transform=normalize(transform_on_train=False)
    ),
    "not on eval": lambda: single(input_transform=normalize(transform_on_eval=False)),
    "multitask": lambda: MultiTaskGP(torch.column_stack([X, torch.arange(20) % 2]), Y, -1),
    "robust": robust,
    "root": lambda: single(outcome_transform=outcomes.Power(0.5)),
    "square": lambda: single(outcome_transform=outcomes.Power(2)),
    "logit": lambda: single(outcome_transform=Logit()),
    "perturbed": lambda: single(input_transform=inputs.InputPerturbation(BOUNDS / 100)),
    "reciprocal": lambda: single(outcome_transform=outcomes.Power(-1)),
    "root near 0": lambda: single(Y - Y.min() + 1e-3, outcome_transform=outcomes.Power(0.5)),
    "impostor": lambda: single(outcome_transform=Standardize(1)),
    "two outputs": lambda: single(torch.hstack([Y, Y])),
}


def attempt(model):
    before = {name: value.clone() for name, value in model.state_dict().items()}
    runs = model.train_inputs[0].clone()
    try:
        gp = ex.from_model(model)
    except ex.InputError as error:
        return {"refused": str(error)}
    untouched = model.training and torch.equal(runs, model.train_inputs[0])
    untouched &= all(torch.equal(before[k], value) for k, value in model.state_dict().items())
    points = POINTS[:, : gp.dim]
    own = model.posterior(torch.tensor(points[:, None]))
    gaps = []
    for score, level in ((0, 0.5), (1, 0.8413447460685429)):
        scores = torch.full((1, *own.base_sample_shape), score).double()
        drawn = own.rsample_from_base_samples(torch.Size([1]), scores).detach().numpy().ravel()
        gaps.append(np.abs(gp.quantile(points, level) - drawn).max())
    found = {"gap": max(gaps), "untouched": untouched}
    for limit in (-40, 200):
        found[f"under {limit}"] = ex.ExcursionSet(
            gp, ex.Domain(points), below=limit
        ).coverage.mean()
    try:
        gp.predict(points + np.array([100, 100, 0])[: gp.dim])
    except ex.InputError as error:
        found["far"] = str(error)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps({name: attempt(make()) for name, make in MODELS.items()}))
