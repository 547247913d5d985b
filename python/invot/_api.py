"""The public calls. They sort out arrays and labels, and leave all numerics to Rust."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from numbers import Integral
from typing import Any

import numpy as np

from invot import _core, _dask, _inputs, _long
from invot._inputs import Array, Axes, is_frame, is_series, numbers, reorder, stack
from invot._results import (
    Check,
    Coefficient,
    ConvergenceWarning,
    Device,
    Plan,
    Solution,
    TableWarning,
    Violation,
)

_SYMMETRIC_SETS = ("symmetric", "metric", "euclidean")
_WHOLE_CALL = ("backend", "adapter", "solve_seconds")


def _options(**given: Any) -> dict[str, Any]:
    for name, least, most in (("max_iter", 0, 2**62), ("threads", 1, 1024)):
        value = given.setdefault(name, None)
        if value is not None and not (isinstance(value, Integral) and least <= int(value) <= most):
            raise ValueError(
                f"{name} is {value!r}; it must be a whole number from {least} to {most}"
            )
    unused = {"lam": 0.0, "l1": 0.0, "method": "auto", "backend": "cpu", "precision": "double"}
    return {**unused, "tolerates_invalid": False, **given}


def _finish(fields: dict[str, Any], is_batch: bool) -> dict[str, Any]:
    """Issues the warnings, and unwraps the batch of one that a single problem was solved as."""
    statuses = fields["status"] = np.array(fields["status"])
    remarks = [
        f"table {k}: {text}" if is_batch else text
        for k, own in enumerate(fields["warnings"])
        for text in own
    ]
    if remarks:
        more = f"; and {len(remarks) - 5} more in .warnings" if len(remarks) > 5 else ""
        warnings.warn("; ".join(remarks[:5]) + more, TableWarning, stacklevel=3)
    unfinished = np.flatnonzero(statuses != "converged")
    if len(unfinished):
        first = unfinished[0]
        which = (
            f"{len(unfinished)} of {len(statuses)} problems, first table {first},"
            if is_batch
            else "the solve"
        )
        warnings.warn(
            f"{which} did not converge ({statuses[first]}, residual "
            f"{fields['residual'][first]:.1e})",
            ConvergenceWarning,
            stacklevel=3,
        )
    if is_batch:
        return fields
    only = {name: value if name in _WHOLE_CALL else value[0] for name, value in fields.items()}
    return {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in only.items()
    }


def _pair_features(features: Any, axes: Axes) -> tuple[list[Array], list[str]]:
    if (
        isinstance(features, str)
        or is_frame(features)
        or (isinstance(features, np.ndarray) and features.ndim == 2)
    ):
        features = [features]
    if not isinstance(features, dict):
        features = {f"x{k + 1}": feature for k, feature in enumerate(features)}
    return [axes.matrix(feature, f"feature {name}") for name, feature in features.items()], list(
        map(str, features)
    )


def _type_features(features: Any, name: str, labels: Any, prefix: str) -> tuple[Array, list[str]]:
    features = reorder(features.to_frame() if is_series(features) else features, name, labels)
    values = numbers(features, name, (1, 2))
    values = values.reshape(len(values), -1)
    if is_frame(features):
        return values, list(map(str, features.columns))
    return values, [f"{prefix}{k + 1}" for k in range(values.shape[1])]


def recover(
    table: Any = None,
    cost: str = "symmetric",
    reg: str = "entropy",
    gamma: float = 1.0,
    *,
    beta: float = 0.8,
    lam: float = 0.0,
    l1: float = 0.0,
    method: str = "auto",
    start: Any = "closed-form",
    backend: str = "auto",
    precision: str = "double",
    tol: float | None = None,
    max_iter: int | None = None,
    threads: int | None = None,
    diagonal: Any = None,
    exclude_diagonal: bool = False,
    from_: Hashable = None,
    to: Hashable = None,
    value: Hashable = None,
    absent: str = "zero",
    group: Hashable = None,
    pool: bool = False,
    features: Any = None,
    row_features: Any = None,
    col_features: Any = None,
    standardize: bool = False,
    matched: bool = False,
) -> Any:
    """Recovers the cost that best explains a table, with the command's options and defaults.

    Args:
        table: Counts, with NaN for unobserved cells: an array or frame, a (B, m, n) array or dask
            array for a batch, or a long frame with `from_`, `to` and `value`.
        cost: "symmetric", "free", "metric", "euclidean", "bilinear" or "linear".
        reg: "entropy", "burg", "fermi-dirac", "beta" (with `beta`) or "quadratic".
        gamma: The strength of the regularizer.
        lam: The ridge penalty λ.
        l1: The lasso penalty on linear or bilinear coefficients.
        method: "auto", "newton", "ibcd", "ibcd-gradient", "alternating" or "closed-form".
        start: "closed-form", "zero", a cost, or an earlier `Solution`.
        backend: "auto", "cpu", "gpu" or "reference".
        precision: "double", or "single" for no f64 steps after a GPU run.
        tol: The residual to reach: 1e-8, or 1e-4 in single precision.
        threads: All cores, or one for each task of a dask batch.
        diagonal: The fixed diagonal of a symmetric cost.
        absent: What a pair with no line in a long frame is: "zero" or "unobserved".
        group: A column of a long frame that splits it into a batch.
        pool: Fit one cost to all the tables of a batch.
        features: For "linear": a (K, m, n) array, a list or dict of matrices, or column names of
            a long frame such as "log(dist)".
        row_features, col_features: For "bilinear": a row for each type.
        matched: No table: row k of the two sets of features is one observed couple.

    Returns:
        A `Solution`, or a `LazySolution` for a dask array.

    Raises:
        ValueError: For bad input. Failure to converge is a `ConvergenceWarning` and a status.

    >>> import invot
    >>> invot.recover([[5, 0, 2], [3, 4, 1], [1, 2, 6]]).cost[0].round(4).tolist()
    [0.0, 1.1982, 1.3223]
    """
    options = _options(
        reg=reg,
        beta=beta,
        gamma=gamma,
        lam=lam,
        l1=l1,
        method=method,
        backend=backend,
        precision=precision,
        tol=tol,
        max_iter=max_iter,
        threads=threads,
    )
    cost = "bilinear" if matched and cost == "symmetric" else cost
    if (table is None) != matched:
        raise ValueError("give either a table or matched=True")
    if (cost == "linear") != (features is not None):
        raise ValueError("cost='linear' and features go together; give both or neither")
    if any((cost == "bilinear") != (side is not None) for side in (row_features, col_features)):
        raise ValueError("cost='bilinear', row_features and col_features go together")

    shares_types = exclude_diagonal or cost in _SYMMETRIC_SETS
    is_lazy = _inputs.is_instance(table, "dask.array", "Array")
    counts, axes = None, Axes()
    arrays: list[Array] = []
    names: list[str] = []
    if any(key is not None for key in (from_, to, value, group)):
        names = (
            [name.strip() for name in features.split(",")]
            if isinstance(features, str)
            else list(features or ())
        )
        long = _long.read(
            table,
            (from_, to, group),
            value,
            names,
            absent=absent,
            shares_types=shares_types,
            pool=pool,
        )
        counts, axes, arrays, features = long.counts, long.axes, long.features, None
        for note in long.notes:
            warnings.warn(note, TableWarning, stacklevel=2)
    elif not (matched or is_lazy):
        counts, axes = _inputs.matrix_table(table, "table", shares_types)
    if features is not None:
        arrays, names = _pair_features(features, axes)
    if cost == "bilinear":
        sides = [
            _type_features(row_features, "row_features", axes.rows, "u"),
            _type_features(col_features, "col_features", axes.cols, "v"),
        ]
        arrays, names = [side[0] for side in sides], sides[0][1] + sides[1][1]

    is_stack = counts is not None and counts.ndim == 3
    is_batch = is_stack and not pool
    guess = None
    if not isinstance(start, str):
        guess = axes.matrix(start.cost if isinstance(start, Solution) else start, "start", (2, 3))
        if guess.ndim == 3 and (counts is None or pool or guess.shape != counts.shape):
            raise ValueError(
                f"start has shape {guess.shape}; give one cost, or one for each problem"
            )
    elif start not in ("closed-form", "zero"):
        raise ValueError(f"unknown start {start!r}; use closed-form, zero or a cost")
    if diagonal is not None:
        diagonal = _inputs.contiguous(
            numbers(reorder(diagonal, "diagonal", axes.rows), "diagonal", (1,))
        )
    model = {
        "cost": cost,
        "pool": bool(pool),
        "exclude_diagonal": bool(exclude_diagonal),
        "standardize": bool(standardize),
        "diagonal": diagonal,
        "features": [stack(array) for array in arrays],
        "feature_names": names,
        "start": None if guess is None else stack(guess),
        "starts_at_zero": guess is None and start == "zero",
    }
    if is_lazy:
        return _dask.recover(table, model, options)

    fields = _core.recover(None if counts is None else stack(counts), axes.names(), model, options)
    fitted = fields.pop("fitted")
    fields["coefficients"] = [
        [
            Coefficient(name=name, estimate=estimate, std_error=error, robust_std_error=robust)
            for name, estimate, error, robust in own
        ]
        if own
        else own
        for own in fields["coefficients"]
    ]
    if is_frame(row_features) and is_frame(col_features):
        feature_axes = Axes(row_features.columns, col_features.columns)
        fields["affinity"] = [
            one if one is None else feature_axes.label(one) for one in fields["affinity"]
        ]
    fields["coordinates"] = [
        one if one is None else Axes(axes.rows).label(one) for one in fields["coordinates"]
    ]
    fields = _finish(fields, is_batch)
    fields["cost"] = axes.label(fields["cost"])
    observed = None if counts is None else axes.label(counts)
    return Solution(
        **fields, fitted=axes.label(fitted if is_stack else fitted[0]), observed=observed
    )


def forward(
    cost: Any,
    rows: Any,
    cols: Any,
    reg: str = "entropy",
    gamma: float = 1.0,
    *,
    beta: float = 0.8,
    backend: str = "auto",
    precision: str = "double",
    tol: float | None = None,
    max_iter: int | None = None,
    threads: int | None = None,
) -> Plan:
    """Finds the regularized plan of a cost between two marginals with equal totals.

    A cell whose cost is +inf or NaN carries no flow. Any of the three may have a leading batch
    axis. Series are matched to the labels of a frame by name. The options are as for `recover`.

    >>> import invot
    >>> invot.forward([[1, 2], [2, 1]], [5, 5], [5, 5], gamma=1e-4).plan.round(6).tolist()
    [[5.0, 0.0], [0.0, 5.0]]
    """
    options = _options(
        reg=reg,
        beta=beta,
        gamma=gamma,
        backend=backend,
        precision=precision,
        tol=tol,
        max_iter=max_iter,
        threads=threads,
    )
    costs, axes = _inputs.matrix_table(cost, "cost", shares_types=False)
    marginals = []
    for marginal, name, labels in ((rows, "rows", axes.rows), (cols, "cols", axes.cols)):
        if is_series(marginal) and labels is not None and len(marginal) > len(labels):
            raise ValueError(
                f"the cost has no type {marginal.index.difference(labels).tolist()} of {name}; "
                "leave it out"
            )
        marginals.append(
            numbers(
                reorder(marginal, name, labels) if is_series(marginal) else marginal, name, (1, 2)
            )
        )
    if (
        axes.rows is None
        and is_series(rows)
        and is_series(cols)
        and costs.shape[-2:] == (len(rows), len(cols))
    ):
        axes = Axes(rows.index, cols.index)
    lengths = {
        len(array)
        for array, single in zip([costs, *marginals], (2, 1, 1), strict=True)
        if array.ndim > single
    }
    if len(lengths - {1}) > 1:
        raise ValueError(f"the batch axes have lengths {sorted(lengths)}; make them agree")
    marginals = [_inputs.contiguous(np.atleast_2d(marginal)) for marginal in marginals]
    fields = _finish(
        _core.forward(stack(costs), marginals, max(lengths, default=1), axes.names(), options),
        bool(lengths),
    )
    return Plan(**{**fields, "plan": axes.label(fields["plan"])})


def check(
    table: Any,
    reg: str = "entropy",
    gamma: float = 1.0,
    *,
    beta: float = 0.8,
    tol: float | None = None,
) -> Check:
    """Tests whether a table is the exact plan of a symmetric, metric or Euclidean cost.

    >>> import invot
    >>> invot.check([[1, 4], [4, 1]]).violations["symmetric"].types
    [0, 1]
    """
    counts, axes = _inputs.matrix_table(table, "table", shares_types=True)
    cost, verdicts = _core.check(
        stack(numbers(counts, "table", (2,))),
        axes.names(),
        _options(reg=reg, beta=beta, gamma=gamma, tol=tol),
    )
    violations = {
        name: Violation(
            verdict[0] if axes.rows is None else list(axes.rows[verdict[0]]), verdict[1], verdict[2]
        )
        for name, verdict in zip(_SYMMETRIC_SETS, verdicts, strict=True)
        if verdict is not None
    }
    symmetric, metric, euclidean = (verdict is None for verdict in verdicts)
    return Check(symmetric, metric, euclidean, violations, axes.label(cost))


def devices() -> list[Device]:
    """Lists the GPU adapters, the preferred one first.

    >>> import invot
    >>> has_hardware = any(not device.software for device in invot.devices())
    """
    return [Device(*device) for device in _core.devices()]
