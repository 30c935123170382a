from dataclasses import replace

import pytest

import excursion as ex


@pytest.fixture
def known_kernel(monkeypatch):
    """Stands in for the fit of a problem's outputs, where that is not the subject."""

    def fit_on(x, y, space, noise, *_):
        return replace(ex.condition(x, y, ex.Matern52(2.0), noise=noise), space=space)

    monkeypatch.setattr("excursion.analysis.models.fit_on", fit_on)
