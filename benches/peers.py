"""Times invot beside its peers in one run, and checks that their answers agree.

Tables are plans of the paper's cost at γ = 0.1 with 10% log-normal noise. Each time is the best of
several whole calls, with ours and the peer's taken in turn. Run it as `python benches/peers.py`
after `pip install ".[bench]"`.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import ot
import pandas as pd
import pyfixest
from numpy.typing import NDArray

import invot

Array = NDArray[np.float64]
GAMMA = 0.1
RNG = np.random.default_rng(1)


def paper_cost(n: int) -> Array:
    return np.asarray((np.subtract.outer(np.arange(n), np.arange(n)) / n) ** 2)


def marginal(*shape: int) -> Array:
    masses = 0.01 + RNG.random(shape)
    return np.asarray(masses / masses.sum(-1, keepdims=True))


def noisy_tables(*shape: int, **options: Any) -> Array:
    plans = invot.forward(
        paper_cost(shape[-1]), marginal(*shape), marginal(*shape), gamma=GAMMA, **options
    ).plan
    return np.asarray(plans * np.exp(0.1 * RNG.normal(size=plans.shape)))


def recover(table: Array, **options: Any) -> Any:
    solution = invot.recover(table, gamma=GAMMA, backend="cpu", **options)
    assert np.all(solution.status == "converged")
    return solution


def race(rounds: int, *calls: Callable[[], Any]) -> list[tuple[float, Any]]:
    """The best time and the result of each call. A quick call is repeated within each round."""
    best, results = [np.inf] * len(calls), [None] * len(calls)
    for _ in range(rounds):
        for k, call in enumerate(calls):
            began = time.perf_counter()
            while time.perf_counter() - began < 0.4:
                results[k] = None
                started = time.perf_counter()
                results[k] = call()
                best[k] = min(best[k], time.perf_counter() - started)
    return list(zip(best, results, strict=True))


def error(actual: Any, expected: Any) -> float:
    return float(np.linalg.norm(actual - expected) / np.linalg.norm(expected))


def show(work: str, peer: str, ours: float, theirs: float, gap: float, allowed: float) -> None:
    assert gap <= allowed, f"{work}: the answers differ by {gap:.1e}"
    print(
        f"| {work} | {1e3 * ours:.4g} | {peer} | {1e3 * theirs:.4g} "
        f"| {theirs / ours:,.2f}× | {gap:.0e} |",
        flush=True,
    )


def conjugate_gradients(hessian: Array, target: Array) -> Array:
    """With a diagonal preconditioner, and as loosely as invot solves."""
    inverse = 1 / hessian.diagonal()
    solution, residual = np.zeros_like(target), target.copy()
    direction = inverse * residual
    distance, size = np.abs(direction).max(), residual @ direction
    goal = size * max(min(distance, 0.1), min(1e-10 / distance, 0.01), 1e-4) ** 2
    while size > goal:
        product = hessian @ direction
        length = size / (direction @ product)
        solution += length * direction
        residual -= length * product
        scaled = inverse * residual
        previous, size = size, residual @ scaled
        direction = scaled + size / previous * direction
    return solution


def numpy_newton(table: Array, solve: Callable[[Array, Array], Any]) -> Array:
    """Newton's method in (s, d) with the cost eliminated, as invot does it."""
    x, n = table / table.sum(), len(table)
    pair_sums, net = x + x.T, x.sum(1) - x.sum(0)
    log_sums, diagonal = np.log(pair_sums), np.eye(n, dtype=bool)
    logs = np.log(x)
    point = np.concatenate([np.diag(logs) / 2, (logs - logs.T).mean(1) / 2])

    def evaluate(point: Array) -> tuple[float, Array, Array]:
        levels = np.add.outer(point[:n] + point[n:], point[:n] - point[n:])
        cost = np.maximum(np.logaddexp(levels, levels.T) - log_sums, 0)
        cost[diagonal] = 0
        fitted = np.exp(levels - cost)
        return float((fitted - (levels - cost) * x).sum()), cost, fitted

    value, cost, fitted = evaluate(point)
    hessian = np.empty((2 * n, 2 * n))
    for _ in range(100):
        total, difference, is_bound = fitted + fitted.T, fitted - fitted.T, cost == 0
        gradient = np.concatenate([(total - pair_sums).sum(1), difference.sum(1) - net])
        even, odd = total * is_bound, difference * is_bound
        weights = np.where(is_bound, total, 4 * fitted * fitted.T / total)
        hessian[:n, :n] = even + np.diag(even.sum(1))
        hessian[:n, n:] = np.diag(odd.sum(1)) - odd
        hessian[n:, :n] = hessian[:n, n:].T
        hessian[n:, n:] = np.diag(weights.sum(1)) - weights + 1 / n**2
        step = solve(hessian, -gradient)
        if np.abs(step).max() < 5e-9:
            return np.asarray(GAMMA * cost)
        while True:
            trial, cost, fitted = evaluate(point + step)
            if trial <= value + 0.05 * (gradient @ step) + 1e-14:
                break
            step /= 2
        point, value = point + step, trial
    raise RuntimeError("the NumPy Newton method did not converge")


def conic_solve(table: Array) -> Array:
    n = len(table)
    x = table * (n * n / table.sum())
    u, v, cost = cp.Variable((n, 1)), cp.Variable((1, n)), cp.Variable((n, n), symmetric=True)
    levels = u @ np.ones((1, n)) + np.ones((n, 1)) @ v - cost
    objective = cp.Minimize(cp.sum(cp.exp(levels) - cp.multiply(x, levels)))
    cp.Problem(objective, [cost >= 0, cp.diag(cost) == 0]).solve(solver=cp.CLARABEL)
    return np.asarray(GAMMA * cost.value)


def large_table() -> None:
    n = 4096
    cost, rows, cols, table = paper_cost(n), marginal(n), marginal(n), noisy_tables(n)
    # POT stops on the 2-norm of the error in a marginal; this is a relative 1e-8.
    threshold = 1e-8 * float(np.linalg.norm(cols))
    ours, plan, theirs = race(
        5,
        lambda: recover(table),
        lambda: invot.forward(cost, rows, cols, gamma=GAMMA, backend="cpu").plan,
        lambda: ot.sinkhorn(rows, cols, cost, GAMMA, stopThr=threshold),
    )
    gap = error(ours[1].cost, recover(table, tol=1e-12).cost)
    show("`symmetric`, n = 4,096", "POT's forward `sinkhorn`", ours[0], theirs[0], gap, 1e-8)
    show(
        "`forward`, n = 4,096",
        "POT `sinkhorn`",
        plan[0],
        theirs[0],
        error(plan[1], theirs[1]),
        1e-7,
    )


def small_table() -> None:
    table = noisy_tables(100)
    ours, theirs = race(4, lambda: recover(table).cost, lambda: conic_solve(table))
    show(
        "`symmetric`, n = 100",
        "CVXPY with Clarabel",
        ours[0],
        theirs[0],
        error(theirs[1], ours[1]),
        1e-3,
    )


def batch() -> None:
    tables, sampled = noisy_tables(10_000, 32), 500
    in_rust = []

    def solve() -> Any:
        solution = recover(tables)
        in_rust.append(solution.solve_seconds / len(tables))
        return solution.cost

    ours, *peers = race(
        10,
        solve,
        lambda: [numpy_newton(one, conjugate_gradients) for one in tables[:sampled]],
        lambda: [numpy_newton(one, np.linalg.solve) for one in tables[:sampled]],
    )
    names = ("a NumPy loop of the same method", "that loop with a dense LAPACK solve")
    for name, (seconds, costs) in zip(names, peers, strict=True):
        gap = error(ours[1][:sampled], np.array(costs))
        show("each of 10,000 of n = 32", name, ours[0] / len(tables), seconds / sampled, gap, 1e-8)
        show("its `recover_batch` call alone", name, min(in_rust), seconds / sampled, gap, 1e-8)


def gravity() -> None:
    n = 500
    table = noisy_tables(n) * n * n
    features = np.stack(
        [paper_cost(n), RNG.normal(size=(n, n)), RNG.random((n, n)), RNG.integers(2, size=(n, n))]
    )
    i, j = np.divmod(np.arange(n * n), n)
    frame = pd.DataFrame(
        {"flow": table.ravel(), "i": i, "j": j} | {f"x{k}": features[k].ravel() for k in range(4)}
    )
    ours, theirs = race(
        5,
        lambda: recover(table, cost="linear", features=features),
        lambda: pyfixest.fepois("flow ~ x0 + x1 + x2 + x3 | i + j", frame, vcov="hetero"),
    )
    estimates = np.array([one["estimate"] for one in ours[1].coefficients])
    show(
        "`linear`, 500×500, 4 features",
        "pyfixest `fepois`",
        ours[0],
        theirs[0],
        error(estimates, -GAMMA * theirs[1].coef().to_numpy()),
        1e-6,
    )


def regularizer(entropy: Array, name: str, **options: Any) -> None:
    table = noisy_tables(len(entropy), **options)
    ours, theirs = race(3, lambda: recover(table, **options), lambda: recover(entropy))
    gap = error(ours[1].cost, recover(table, tol=1e-11, **options).cost)
    show(f"{name}, n = 1,024", "our entropy solve", ours[0], theirs[0], gap, 1e-8)


def main() -> None:
    print("| Work | invot ms | Peer | Peer ms | Peer ÷ invot | Disagreement |")
    print("|---|---|---|---|---|---|")
    large_table()
    small_table()
    batch()
    gravity()
    entropy = noisy_tables(1024)
    regularizer(entropy, "Burg", reg="burg")
    regularizer(entropy, "Fermi–Dirac", reg="fermi-dirac")
    regularizer(entropy, "β = 0.8", reg="beta")
    regularizer(entropy, "β = 0.7", reg="beta", beta=0.7)


if __name__ == "__main__":
    main()
