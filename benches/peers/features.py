"""Linear and bilinear costs, against NumPy written for each and against pyfixest."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyfixest
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, cg

import invot

from .harness import error, peak_bytes, race, show
from .tables import Array, couples, flows


def distance_decay(table: Array, distance: Array) -> Any:
    """One coefficient, by the secant method round proportional fitting (Hyman, 1969)."""
    rows, cols, target = table.sum(1), table.sum(0), (table * distance).sum()
    b = np.ones(len(cols))

    def excess(theta: float) -> Any:
        nonlocal b
        kernel = np.exp(-theta * distance)
        while True:
            a = rows / (kernel @ b)
            before, b = b, cols / (a @ kernel)
            if abs(b / before - 1).max() < 1e-10:
                return np.log(a @ ((kernel * distance) @ b) / target)

    x0, x1 = 0.0, 1 / distance.mean()
    g0 = excess(x0)
    while abs(x1 - x0) > 1e-9:
        g1 = excess(x1)
        x0, x1, g0 = x1, x1 - g1 * (x1 - x0) / (g1 - g0), g1
    return x1


def _products(x: Array) -> tuple[Array, Any]:
    """The distinct products of two columns, and where to find that of each ordered pair."""
    first, second = np.triu_indices(x.shape[1])
    index = np.zeros((x.shape[1],) * 2, int)
    index[first, second] = index[second, first] = np.arange(len(first))
    return x[:, first] * x[:, second], index


def affinity(u: Array, v: Array) -> Array:
    """The affinity matrix of matched couples, by Newton's method in v and A together.

    The block of the Hessian in A takes one matrix product a step. After that, each step of
    conjugate gradients needs only two products of the plan with a vector.
    """
    n, shape = len(u), (u.shape[1], v.shape[1])
    (uu, u_index), (vv, v_index), target = _products(u), _products(v), u.T @ v / n

    def evaluate(point: Array) -> tuple[float, Array]:
        a = point[n:].reshape(shape)
        plan = (u @ a) @ v.T
        plan += point[:n]
        top = plan.max(1)
        plan -= top[:, None]
        totals = np.exp(plan, out=plan).sum(1)
        plan /= (n * totals)[:, None]
        return (np.log(totals) + top).mean() - point[:n].mean() - (a * target).sum(), plan

    def aim(plan: Array) -> tuple[Array, Array]:
        pv, pu, cols = plan @ v, plan.T @ u, plan.sum(0)
        gradient = np.r_[cols - 1 / n, (u.T @ pv - target).ravel()]
        block = (
            ((uu.T @ plan) @ vv)[u_index][:, :, v_index]
            .transpose(0, 2, 1, 3)
            .reshape(target.size, -1)
        )
        means = (u[:, :, None] * pv[:, None, :]).reshape(n, -1)
        block -= n * means.T @ means
        factor = scipy.linalg.cho_factor(block)

        def multiply(x: Array) -> Any:
            dv, da = x[:n], x[n:].reshape(shape)
            moved = plan @ dv
            in_v = (
                cols * dv + ((pu @ da) * v).sum(1) - n * ((moved + ((u @ da) * pv).sum(1)) @ plan)
            )
            in_a = pu.T @ (dv[:, None] * v) - n * u.T @ (moved[:, None] * pv)
            return np.r_[in_v, block @ x[n:] + in_a.ravel()]

        def precondition(r: Array) -> Any:
            return np.r_[r[:n] / cols, scipy.linalg.cho_solve(factor, r[n:])]

        hessian, inverse = (
            LinearOperator((len(gradient),) * 2, f, dtype=float) for f in (multiply, precondition)
        )
        return gradient, cg(hessian, -gradient, M=inverse, rtol=1e-2, atol=1e-14, maxiter=100)[0]

    point = np.zeros(n + target.size)
    value, plan = evaluate(point)
    while True:
        gradient, step = aim(plan)
        if abs(step).max() < 1e-8:
            return point[n:].reshape(shape)
        while not (trial := evaluate(point + step))[0] <= value + 1e-4 * gradient @ step + 1e-13:
            step /= 2
        point, (value, plan) = point + step, trial


def fit(table: Any = None, **options: Any) -> pd.DataFrame:
    """The coefficients and errors of a solve on the CPU that has converged."""
    with warnings.catch_warnings(action="ignore", category=invot.TableWarning):
        solution = invot.recover(table, backend="cpu", **options)
    assert solution.status == "converged"
    return pd.DataFrame(solution.coefficients)


def fepois(formula: str, frame: pd.DataFrame, vcov: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return -pyfixest.fepois(formula, frame, vcov=vcov).coef().to_numpy()


def compare(work: str, peer: str, rounds: int, ours: Any, theirs: Any) -> None:
    (our_time, found), (their_time, expected) = race(rounds, ours, theirs)
    show(work, peer, our_time, their_time, error(found.estimate, np.ravel(expected)), 1e-6)


def matched(work: str, first: Array, second: Array) -> None:
    options = {"matched": True, "row_features": first, "col_features": second}
    compare(
        work, "NumPy Newton, no errors", 1, lambda: fit(**options), lambda: affinity(first, second)
    )


def published(data: Path) -> None:
    panel = pd.read_csv(data / "wto_trade_rta.csv")
    long = {"from_": "exporter", "to": "importer", "value": "trade", "group": "year", "pool": True}
    options = {"cost": "linear", "features": "rta", "pair_effects": "symmetric", "cluster": "pair"}
    countries = np.sort(panel[["exporter", "importer"]].to_numpy(str))
    frame = panel.assign(pair=np.char.add(countries[:, 0], countries[:, 1]))
    formula = "trade ~ rta | exporter^year + importer^year + pair"
    compare(
        "WTO three-way gravity, clustered",
        "pyfixest `fepois`",
        3,
        lambda: fit(panel, **long, **options),
        lambda: fepois(formula, frame, {"CRV1": "pair"}),
    )
    sides = [
        pd.read_csv(data / f"couples_{side}.csv").select_dtypes("number")
        for side in ("men", "women")
    ]
    matched(
        "1,158 Dutch couples, 10 traits", *(((x - x.mean()) / x.std()).to_numpy() for x in sides)
    )


def gravity() -> None:
    rng = np.random.default_rng(0)
    table, distance = flows(rng, 2000)
    compare(
        "`linear`, n = 2,000, one feature",
        "NumPy secant, no errors",
        3,
        lambda: fit(table, cost="linear", features=distance[None]),
        lambda: distance_decay(table, distance),
    )
    table, distance = flows(rng, 500, mean=13.0)
    shared, noise = rng.random(table.shape) < 0.2, rng.normal(size=table.shape)
    features = np.array([np.log(distance + 0.01), distance < 0.1, shared, noise], float)
    i, j = np.indices(table.shape).reshape(2, -1)
    columns = {f"x{k}": feature.ravel() for k, feature in enumerate(features)}
    frame = pd.DataFrame({"flow": table.ravel(), "i": i, "j": j} | columns)
    compare(
        f"Gravity, 500×500, 4 features, {(table == 0).mean():.0%} zeros",
        "pyfixest `fepois`",
        3,
        lambda: fit(table, cost="linear", features=features),
        lambda: fepois("flow ~ x0 + x1 + x2 + x3 | i + j", frame, "hetero"),
    )


def matching(count: int, traits: int) -> None:
    matched(
        f"{count:,} couples, {traits} traits", *couples(np.random.default_rng(0), count, traits)
    )


def memory(count: int) -> None:
    setup = f"from {__package__}.tables import couples\n"
    setup += f"u, v = couples(np.random.default_rng(0), {count}, 4)"
    work = "invot.recover(matched=True, row_features=u, col_features=v, backend='cpu').coefficients"
    print(
        f"{count:,} couples with 4 traits take {peak_bytes(setup, work) / 1e6:.0f} MB at their peak"
    )


def run() -> None:
    if shared := os.environ.get("INVOT_SHARED"):
        published(Path(shared) / "data")
    gravity()
    for count, traits in ((4000, 10), (2000, 30), (12000, 4)):
        matching(count, traits)
    for count in (12000, 25000, 50000):
        memory(count)
