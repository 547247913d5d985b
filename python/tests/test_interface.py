"""Arrays, frames, errors and results as a user meets them."""

import _thread
import doctest
import multiprocessing
import os
import pickle
import threading
import tracemalloc
from importlib.resources import files

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import invot

matplotlib.use("agg")

COUNTS = np.array([[5, 0, 2], [3, 4, 1], [1, 2, 6]])
COST = np.array([[0, 1.198224, 1.322289], [1.198224, 0, 1.210717], [1.322289, 1.210717, 0]])


@pytest.mark.parametrize(
    "table",
    [
        COUNTS.tolist(),
        COUNTS.astype("u1"),
        COUNTS.astype(">f4"),
        np.asfortranarray(COUNTS * 1.0),
        np.repeat(COUNTS * 1.0, 2, 1)[:, ::2],
    ],
)
def test_any_order_or_dtype(table):
    solution = invot.recover(table)
    assert_allclose(solution.cost, COST, atol=1e-6)
    assert_allclose(solution.fitted.sum(1), COUNTS.sum(1))


@pytest.mark.parametrize("order", "CF")
def test_contiguous_f64_is_not_copied(rng, order):
    table = np.array(rng.random((500, 500)) + 1, order=order)
    tracemalloc.start()
    invot.recover(table)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < table.nbytes / 4


def test_labels_are_matched_by_name_and_come_back():
    names = ["b", "00120", "a"]
    frame = pd.DataFrame(COUNTS, names, names)
    long = frame.stack().rename_axis(["i", "j"]).reset_index(name="n").query("n > 0")
    for solution in (
        invot.recover(frame[names[::-1]]),
        invot.recover(long, from_="i", to="j", value="n"),
    ):
        assert_allclose(solution.cost.loc[names, names], COST, atol=1e-6)
        plan = invot.forward(solution.cost, frame.sum(axis=1)[::-1], frame.sum()).plan
        assert_allclose(plan, solution.fitted, atol=1e-7)
    with pytest.raises(ValueError, match="'a'"):
        invot.recover(frame.rename(columns={"a": "z"}))


def test_matched_couples_name_their_affinity(rng):
    men = pd.DataFrame(rng.normal(size=(80, 2)), columns=["age", "height"])
    women = pd.DataFrame({"years": men.age + rng.normal(size=80)})
    affinity = invot.recover(
        matched=True, row_features=men, col_features=women, standardize=True
    ).affinity
    assert affinity.loc["age", "years"] > 3 * abs(affinity.loc["height", "years"])


def test_one_bad_member_does_not_spoil_a_batch(tables):
    tables[3, 1, 2] = -1
    with (
        pytest.warns(invot.ConvergenceWarning),
        pytest.warns(invot.TableWarning, match="row 2, column 3"),
    ):
        batch = invot.recover(tables)
    assert list(batch.status[2:5]) == ["converged", "invalid", "converged"]
    assert np.isnan(batch.cost[3]).all()
    assert_array_equal(batch.cost[4], invot.recover(tables[4]).cost)


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ([[1, -1], [1, 1]], {}, "row 1, column 2"),
        ([[1, 2], [3]], {}, "one length"),
        (np.ones((2, 3)), {}, "square"),
        (np.ones((4, 2, 3)), {}, "square"),
        (np.ones((0, 0)), {}, "empty"),
        (COUNTS * 1j, {}, "real"),
        (COUNTS, {"gamma": 0}, "gamma"),
        (COUNTS, {"cost": "cheap"}, "cheap"),
        (COUNTS, {"method": "guess"}, "newton"),
        (COUNTS, {"cost": "linear"}, "features"),
        (COUNTS, {"cost": "linear", "features": "nowhere.npy"}, "nowhere.npy: cannot read"),
        (COUNTS, {"cost": "euclidean", "rank": -1}, "rank"),
        (COUNTS, {"max_iter": -1}, "max_iter"),
    ],
)
def test_bad_input_is_a_value_error(table, options, words):
    with pytest.raises(ValueError, match=words):
        invot.recover(table, **options)


def test_stopping_early_is_a_warning_and_a_status(tables):
    with pytest.warns(invot.ConvergenceWarning, match="max-iterations"):
        early = invot.recover(tables[0], start="zero", max_iter=1)
    assert early.status == "max-iterations"
    assert invot.recover(tables[0], start=invot.recover(tables[0])).iterations <= 1


def test_results_pickle_print_and_plot(tables):
    single, batch = invot.recover(pd.DataFrame(COUNTS)), invot.recover(tables)
    plan = invot.forward(COST, [1, 2, 3], [3, 2, 1])
    for result, words, panels in (
        (single, "1 degrees", 4),
        (batch, "24 converged", 4),
        (plan, "plan", 3),
    ):
        copy = pickle.loads(pickle.dumps(result))
        assert words in repr(copy) and repr(copy) == repr(result)
        assert len(copy.plot().axes) == panels


def test_ctrl_c_stops_a_solve_that_has_released_the_gil(rng):
    # The timer can only fire if the GIL is free, and the solve would otherwise run for hours.
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        invot.recover(rng.random((400, 400)), method="ibcd-gradient", start="zero", max_iter=10**9)


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_process_can_solve(tables):
    expected = invot.recover(tables).cost
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(invot.recover, (tables,)).get(60).cost, expected)


def test_the_gpu_agrees_with_the_cpu(tables):
    if not invot.devices():
        assert "CI" not in os.environ, "CI needs a GPU adapter"
        pytest.skip("there is no GPU adapter")
    batch = invot.recover(tables, backend="gpu")
    assert (batch.backend, batch.adapter) == ("gpu", invot.devices()[0].name)
    assert batch.gpu_iterations.min() > 0
    assert batch.host_seconds > 0 and invot.recover(tables).host_seconds is None
    assert_allclose(batch.cost, invot.recover(tables).cost, atol=1e-8)


def test_docstrings_run_and_types_ship():
    results = [doctest.testmod(module) for module in (invot, invot._api)]
    assert all(result.attempted and not result.failed for result in results)
    assert (
        files(invot).joinpath("py.typed").is_file() and files(invot).joinpath("_core.pyi").is_file()
    )
