"""Caps on memory, Ctrl-C, and results that must stay small."""

import _thread
import os
import pickle
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import invot

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's caps and pipes")

PRELUDE = """
import resource, warnings, numpy as np, invot
warnings.simplefilter("ignore")

def used(kind="AS"):
    name = {"AS": "VmSize:", "DATA": "VmData:"}[kind]
    return 1024 * int(open("/proc/self/status").read().split(name)[1].split()[0])

def cap(megabytes, kind="AS"):
    limit = -1 if megabytes is None else used(kind) + int(megabytes * 2**20)
    resource.setrlimit(getattr(resource, f"RLIMIT_{kind}"), (limit, -1))

def tables(n):
    rng = np.random.default_rng(0)
    gaps = rng.random((n, n))
    return rng.poisson(50 * np.exp(-gaps)) * 1.0, gaps
"""

LINES = """
import pandas
lines = pandas.DataFrame(X).stack().rename_axis(["i", "j"]).reset_index(name="n")
"""


def run(script: str) -> None:
    ran = subprocess.run([sys.executable, "-c", PRELUDE + script], capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, "")


@on_linux
@pytest.mark.parametrize(
    ("kind", "call"),
    [
        (
            "AS",
            "invot.recover(X, 'linear', features=[D], cluster=['row', 'column']).predict().plan",
        ),
        ("DATA", "invot.recover(X, threads=3).cost_std_error"),
        ("AS", "invot.recover(scipy.sparse.csr_array(X), bootstrap=2).cost_interval"),
        ("DATA", "invot.recover(X.reshape(-1, 4, 4)).fitted"),
        ("AS", "invot.recover(lines, from_='i', to='j', value='n').cost.to_numpy()"),
        ("DATA", "invot.forward(D, X.sum(1), X.sum(0)).plan"),
    ],
)
def test_under_any_cap_a_call_is_right_or_a_memory_error(kind: str, call: str) -> None:
    setup = "import scipy.sparse" if "scipy" in call else LINES if "lines" in call else ""
    run(f"""
X, D = tables(160)
{setup}
refusals = 0
for megabytes in 1.25 ** np.arange(30):
    cap(megabytes, "{kind}")
    try:
        found = {call}
        break
    except MemoryError as error:
        assert "limit on memory" in str(error), error
        refusals += 1
    finally:
        cap(None, "{kind}")
assert refusals > 0
np.testing.assert_allclose(found, {call}, atol=1e-6)
""")


@on_linux
def test_a_call_that_runs_out_of_memory_gives_it_back() -> None:
    run("""
import scipy.sparse
# The copy of these values takes 39 MB, after which there is no room for their columns.
table = scipy.sparse.csr_array(np.ones((2200, 2200)))
invot.recover([[80, 10], [5, 40]], threads=2)
before, messages = used("DATA"), []
for _ in range(4):
    cap(48, "DATA")
    try:
        invot.recover(table, threads=2)
    except MemoryError as error:
        messages.append(str(error))
    assert abs(invot.recover([[80, 10], [5, 40]], threads=2).cost[0, 1] - np.log(8)) < 1e-9
    cap(None, "DATA")
assert sum("the memory ran out" in message for message in messages) >= 2, messages
assert used("DATA") - before < 64 * 2**20, used("DATA") - before
""")


@on_linux
def test_ctrl_c_is_heard_in_work_that_has_no_checkpoint(tmp_path) -> None:
    # Reading a pipe that nobody writes to never ends by itself.
    os.mkfifo(pipe := tmp_path / "table.csv")
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        invot.recover(pipe)
    assert invot.recover([[80, 10], [5, 40]]).cost[0, 1] == pytest.approx(np.log(8))
    pipe.write_text("")


def test_ctrl_c_in_a_frames_own_code_is_not_taken_for_bad_input(monkeypatch) -> None:
    def interrupted(*_: object, **__: object) -> None:
        raise KeyboardInterrupt

    lines = pd.DataFrame({"i": list("aabb"), "j": list("abab"), "n": [80, 10, 5, 40]})
    monkeypatch.setattr(pd.Series, "factorize", interrupted)
    with pytest.raises(KeyboardInterrupt):
        invot.recover(lines, from_="i", to="j", value="n")


@on_linux
def test_a_sparse_bootstrap_fits_where_a_dense_table_would_not() -> None:
    run("""
import pickle, scipy.sparse
n = 4000
chain = scipy.sparse.diags_array([60.0, 900.0, 40.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
cap(100)
fit = invot.recover(chain, bootstrap=4)
copy = pickle.loads(pickle.dumps(fit))
lower, upper = copy.sparse_cost_interval
assert lower.nnz == upper.nnz == chain.nnz
assert lower.diagonal(1).mean() < np.log(900 / np.sqrt(60 * 40)) < upper.diagonal(1).mean()
for result, refusal in ((fit, MemoryError), (copy, AttributeError)):
    try:
        result.cost_interval
        raise AssertionError("the dense intervals were built")
    except refusal as error:
        assert "sparse" in str(error)
""")


@pytest.mark.filterwarnings("ignore::invot.TableWarning")
def test_sparse_intervals_are_those_of_the_dense_table() -> None:
    table = np.array([[90.0, 20, 0], [30, 80, 25], [0, 15, 70]])
    dense, fit = (invot.recover(one, bootstrap=50) for one in (table, sparse.csr_array(table)))
    assert dense.sparse_cost_interval is None
    assert_allclose(fit.cost_interval, dense.cost_interval, atol=1e-7)
    for stored, whole in zip(fit.sparse_cost_interval, dense.cost_interval, strict=True):
        assert_allclose(stored.data, whole[table > 0], atol=1e-7)


def test_a_pickle_of_many_couples_is_small_and_has_the_same_cost(rng) -> None:
    men = rng.normal(size=(1100, 2))
    women = pd.DataFrame(men + rng.normal(size=men.shape), columns=["age", "height"])
    fit = invot.recover(matched=True, row_features=men, col_features=women, standardize=True)
    stored, expected = pickle.dumps(fit), fit.cost
    men[:] = 0
    assert len(stored) < expected.nbytes / 50
    copy = pickle.loads(pickle.dumps(pickle.loads(stored)))
    assert_allclose(copy.cost, expected, atol=1e-7)
    assert_allclose(copy.fitted.sum(axis=1), 1, rtol=1e-6)
