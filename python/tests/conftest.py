import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def tables(rng):
    """A batch of noisy tables with heavy diagonals."""
    gaps = np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    return np.exp(0.2 * rng.normal(size=(24, 12, 12)) - 0.4 * gaps)
