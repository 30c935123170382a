import pytest

import excursion as ex


@pytest.fixture(scope="session")
def known_kernel():
    """A model factory that spares the fit, where that is not the subject."""
    return lambda x, y, name: ex.condition(x, y, ex.Matern52(2.0))
