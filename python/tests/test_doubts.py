"""What was once passed over in silence: masks, overdispersion and an unused beta."""

import pickle
import warnings
from collections import deque

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import invot

COUNTS = np.array(
    [[[80.0, 10, 999], [5, 40, 7], [3, 6, 50]], [[70, 12, 4], [6, 45, 8], [2, 5, 60]]]
)
MASKED = np.ma.masked_equal(COUNTS, 999)
HOLED = np.where(COUNTS == 999, np.nan, COUNTS)


class Variable:
    """Like a variable of a netCDF file, whose array has a mask."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def __array__(self, dtype: object = None, copy: object = None) -> np.ndarray:
        return self.values


def objects(items: list[np.ndarray]) -> np.ndarray:
    array = np.empty(len(items), object)
    for k, item in enumerate(items):
        array[k] = item
    return array


@pytest.mark.parametrize(
    "tables",
    [
        list(MASKED),
        (MASKED[0], COUNTS[1].tolist()),
        deque(MASKED.astype(int)),
        [list(table) for table in MASKED],
        [[list(row) for row in table] for table in MASKED],
        [Variable(table) for table in MASKED],
        objects(list(MASKED)),
        np.ma.array(np.where(MASKED.mask, "n/a", COUNTS.astype(object)), mask=MASKED.mask),
    ],
)
def test_masks_survive_in_any_nesting(tables) -> None:
    assert_array_equal(invot.recover(tables, pool=True).observed, HOLED)


def test_masks_survive_in_costs_features_and_totals() -> None:
    plans = invot.forward(list(MASKED / 1000), [1, 1, 1], [1, 1, 1]).plan
    assert plans[0, 0, 2] == 0 and plans[1, 0, 2] > 0
    for features in ([list(MASKED)], {"x": list(MASKED)}):
        with pytest.raises(ValueError, match="is NaN at row 1, column 3"):
            invot.recover(COUNTS, "linear", features=features, pool=True)
    with pytest.raises(ValueError, match="NaN"):
        invot.forward(COUNTS[1], [np.ma.array([1, 1, 1], mask=[0, 1, 0])], [1, 1, 1])


def test_overdispersed_flows_warn_and_keep_the_robust_interval(rng) -> None:
    gaps = np.abs(np.subtract.outer(*2 * [rng.random(15)]))
    noise = rng.normal(0, 0.5, gaps.shape)
    money = np.round(1e5 * np.exp(-3 * gaps + noise))
    # Symmetric noise could be a cost that the feature misses, so it gets another warning.
    people = rng.poisson(1e3 * np.exp(-3 * gaps + noise + noise.T))
    for table, words in ((money, "overdispersed"), (people, "about this model")):
        with pytest.warns(invot.TableWarning, match=words):
            resampled = invot.recover(table, "linear", features=[gaps], bootstrap=50)
        assert (
            resampled.coefficients == invot.recover(table, "linear", features=[gaps]).coefficients
        )

    with warnings.catch_warnings(action="ignore"):
        fit, sound = invot.recover(money), invot.recover(people, exclude_diagonal=True)
    with warnings.catch_warnings(action="error"):
        copy = pickle.loads(pickle.dumps(fit))
        assert np.isfinite(sound.cost_std_error).any()
    for result in (fit, copy):
        with pytest.warns(invot.TableWarning, match="overdispersed"):
            assert np.isfinite(result.cost_std_error).any()


def test_beta_without_its_regularizer_is_ignored_with_a_warning() -> None:
    table = COUNTS[1]
    with pytest.warns(invot.TableWarning, match="ignored under entropy"):
        assert_array_equal(invot.recover(table, beta=0.8).cost, invot.recover(table).cost)
    with pytest.warns(invot.TableWarning, match="ignored under burg"):
        invot.forward(table, [1, 1, 1], [1, 1, 1], "burg", beta=0.5)
    with warnings.catch_warnings(action="error"):
        given, default = (
            invot.recover(table, reg="beta", beta=0.8),
            invot.recover(table, reg="beta"),
        )
    assert_array_equal(given.cost, default.cost)
