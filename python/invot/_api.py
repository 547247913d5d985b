"""The public calls. They hand their arguments to the library, which does all the work."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any, Literal, Unpack, overload

from invot import _core, _dask, _pickles, _sources, _warnings
from invot._labels import Labeller
from invot._options import ForwardOptions, RecoverOptions
from invot._results import (
    Check,
    Device,
    LazySolution,
    Plan,
    Solution,
    Violation,
)
from invot._types import (
    Absent,
    Array,
    Backend,
    Batch,
    Cost,
    DaskArray,
    Data,
    DataFrame,
    Decimal,
    Features,
    Labelling,
    Labels,
    Method,
    PandasFrame,
    Precision,
    Reg,
    Size,
    SparseTable,
    is_instance,
)


def _plain(given: dict[str, Any]) -> dict[str, Any]:
    """Checks whole numbers, and turns the names of columns and types into text."""
    for name, least, most in (
        ("max_iter", 0, 2**62),
        ("threads", 1, 1024),
        ("rank", 1, 2**62),
        ("bootstrap", 2, 2**62),
        ("seed", 0, 2**64 - 1),
    ):
        value = given.get(name)
        if value is not None and not (isinstance(value, Integral) and least <= int(value) <= most):
            raise ValueError(
                f"{name} is {value!r}; it must be a whole number from {least} to {most}"
            )
    for name in ("from_", "to", "value"):
        if given.get(name) is not None:
            given[name] = str(given[name])
    if isinstance(given["missing"], str):
        given["missing"] = given["missing"].split(",")
    for name in ("group", "cluster", "missing", "drop"):
        given[name] = _sources.texts(given.get(name))
    return given


@overload
def recover(
    table: PandasFrame,
    cost: Cost = ...,
    reg: Reg = ...,
    gamma: float = ...,
    *,
    group: str | int | Sequence[Hashable],
    pool: Literal[False] = ...,
    **options: Unpack[RecoverOptions],
) -> Solution[Batch, DataFrame]: ...
@overload
def recover(
    table: PandasFrame,
    cost: Cost = ...,
    reg: Reg = ...,
    gamma: float = ...,
    *,
    group: Labels = ...,
    pool: bool = ...,
    **options: Unpack[RecoverOptions],
) -> Solution[Size, DataFrame]: ...
@overload
def recover(
    table: SparseTable,
    cost: Cost = ...,
    reg: Reg = ...,
    gamma: float = ...,
    *,
    pool: bool = ...,
    **options: Unpack[RecoverOptions],
) -> Solution[Size, Any]: ...
@overload
def recover(
    table: DaskArray,
    cost: Cost = ...,
    reg: Reg = ...,
    gamma: float = ...,
    *,
    pool: Literal[False] = ...,
    **options: Unpack[RecoverOptions],
) -> LazySolution: ...
@overload
def recover(
    table: Data,
    cost: Cost = ...,
    reg: Reg = ...,
    gamma: float = ...,
    *,
    group: str | int | Sequence[Hashable],
    pool: Literal[False] = ...,
    **options: Unpack[RecoverOptions],
) -> Solution[Batch, Array]: ...
@overload
def recover(
    table: Data,
    cost: Cost = ...,
    reg: Reg = ...,
    gamma: float = ...,
    *,
    group: Labels = ...,
    pool: bool = ...,
    **options: Unpack[RecoverOptions],
) -> Solution[Size, Array]: ...
@overload
def recover(
    table: None = ...,
    cost: Cost = ...,
    reg: Reg = ...,
    gamma: float = ...,
    *,
    pool: Literal[False] = ...,
    **options: Unpack[RecoverOptions],
) -> Solution: ...
def recover(
    table: Data | DaskArray | PandasFrame | None = None,
    cost: Cost = "symmetric",
    reg: Reg = "entropy",
    gamma: float = 1.0,
    *,
    beta: float | None = None,
    lam: float = 0.0,
    l1: float = 0.0,
    method: Method = "auto",
    start: Literal["closed-form", "zero"] | Solution[Any, Any] | Data = "closed-form",
    backend: Backend = "auto",
    precision: Precision = "double",
    tol: float | None = None,
    max_iter: int | None = None,
    threads: int | None = None,
    diagonal: Data | None = None,
    exclude_diagonal: bool = False,
    sparse: bool = False,
    from_: Hashable = None,
    to: Hashable = None,
    value: Hashable = None,
    absent: Absent = "zero",
    group: Labels = None,
    pool: bool = False,
    features: Features | None = None,
    points: Data | None = None,
    pair_effects: Literal["none", "symmetric", "directed"] = "none",
    cluster: Labels = None,
    drop_incomplete: bool = False,
    row_features: Data | None = None,
    col_features: Data | None = None,
    standardize: bool = False,
    rank: int | None = None,
    matched: bool = False,
    bootstrap: int | None = None,
    seed: int | None = None,
    missing: Labels = None,
    drop: Labels = None,
    by_position: bool = False,
    keep_totals: bool = False,
    decimal: Decimal | None = None,
    labels: Labelling | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Any:
    """Recovers the cost that best explains a table, with the command's options and defaults.

    Args:
        table: Counts, with NaN for unobserved cells: an array or frame, a (B, m, n) array or dask
            array for a batch, a long frame with `from_`, `to` and `value`, or the path of any file
            that the command reads.
        cost: "symmetric", "free", "metric", "euclidean", "bilinear" or "linear".
        reg: "entropy", "burg", "fermi-dirac", "beta" (with `beta`, 0.8 by default) or "quadratic".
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
        sparse: Keep the table sparse, as a `scipy.sparse` one is, and one that would not fit dense.
            The cost and the fit are then sparse too, and a cost that is not stored is +inf.
        absent: What a pair with no line in a long frame is: "zero" or "unobserved".
        group: One or more columns of a long frame that split it into a batch.
        pool: Fit one cost to all the tables of a batch.
        features: For "linear": a (K, m, n) array, a list or dict of matrices, or terms over the
            columns of a long frame such as "log(dist)", "a:b" and "C(bloc)".
            Pooled tables may each have their own, as an array of shape (K, T, m, n).
        points: A row of coordinates (x, y, … or lat, lon) for each type, which make the features
            "dist" and "log(dist)".
        pair_effects: A free cost for each pair, beside the features of pooled tables.
        cluster: One or two columns of a long frame, or "pair", "directed-pair", "row", "column"
            or "table", by which to cluster the standard errors.
        drop_incomplete: Treat a pair with a missing feature as unobserved.
        row_features, col_features: For "bilinear": a row for each type.
        rank: The dimensions of the points for "euclidean", which are in `.coordinates`, or the rank
            of the affinity matrix for "bilinear". The answer is then a local optimum.
        matched: No table: row k of the two sets of features is one observed couple.
        bootstrap: Find 95% intervals from this many resamples of the counts, drawn from `seed`.
        missing: Further markers of an unobserved cell, such as "d" or -1.
        drop: Types to leave out.
        by_position: Match columns to rows by position, whatever their labels.
        keep_totals: Read rows and columns that look like totals as ordinary types.
        decimal, labels, encoding, sheet: How to read a file that is ambiguous.

    Returns:
        A `Solution`, or a `LazySolution` for a dask array.

    Raises:
        ValueError: For bad input. Failure to converge is a `ConvergenceWarning` and a status.

    >>> import invot
    >>> invot.recover([[5, 0, 2], [3, 4, 1], [1, 2, 6]]).cost[0].round(4).tolist()
    [0.0, 1.1982, 1.3223]
    """
    given = _plain(dict(locals()))
    if matched and cost == "symmetric":
        given["cost"] = None
    given["terms"], given["features"] = _sources.pair_features(features, from_ is not None)
    if not isinstance(start, str) or os.path.isfile(start) and start not in ("closed-form", "zero"):
        guess = start.cost if isinstance(start, Solution) else start
        given["start"], given["start_cost"] = (
            None,
            _sources.matrix(guess, "start", unstored=math.inf),
        )
    if diagonal is not None:
        given["diagonal"] = _sources.vector(diagonal, "diagonal", (1,))
    for name in ("row_features", "col_features", "points"):
        if given[name] is not None:
            given[name] = _sources.type_features(given[name], name)
    if is_instance(table, "dask.array", "Array"):
        return _dask.recover(given.pop("table"), given)
    if table is not None:
        given["table"] = _sources.matrix(table, "table", is_long=from_ is not None)
        given["sparse"] = sparse or given["table"].kind == "sparse"

    native = _warnings.call(_core.recover, given)
    _warnings.warn(native)
    solution: Solution[Any, Any] = Solution._of(
        native, Labeller(native.labels, given, native.shares_types(), native.group_keys())
    )
    if matched:
        vars(solution)["_couples"] = _pickles.Couples.of(native, given)
    return solution


@overload
def forward(
    cost: PandasFrame,
    rows: Data,
    cols: Data,
    reg: Reg = ...,
    gamma: float = ...,
    **options: Unpack[ForwardOptions],
) -> Plan[Size, DataFrame]: ...
@overload
def forward(
    cost: Data,
    rows: Data,
    cols: Data,
    reg: Reg = ...,
    gamma: float = ...,
    **options: Unpack[ForwardOptions],
) -> Plan[Size, Array]: ...
def forward(
    cost: Data | PandasFrame,
    rows: Data,
    cols: Data,
    reg: Reg = "entropy",
    gamma: float = 1.0,
    *,
    beta: float | None = None,
    exclude_diagonal: bool = False,
    backend: Backend = "auto",
    precision: Precision = "double",
    tol: float | None = None,
    max_iter: int | None = None,
    threads: int | None = None,
    missing: Labels = None,
    drop: Labels = None,
    by_position: bool = False,
    keep_totals: bool = False,
    decimal: Decimal | None = None,
    labels: Labelling | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Plan[Any, Any]:
    """Finds the regularized plan of a cost between two marginals with equal totals.

    A cell whose cost is +inf or NaN carries no flow, and nor does the diagonal with
    `exclude_diagonal`. Any of the three may have a leading batch axis. Series are matched to the
    labels of a frame by name. The options are as for `recover`.

    >>> import invot
    >>> invot.forward([[1, 2], [2, 1]], [5, 5], [5, 5], gamma=1e-4).plan.round(6).tolist()
    [[5.0, 0.0], [0.0, 5.0]]
    """
    given = _plain(dict(locals()))
    given["cost"] = _sources.matrix(cost, "cost", unstored=math.inf)
    given["rows"], given["cols"] = _sources.vector(rows, "rows"), _sources.vector(cols, "cols")
    native = _warnings.call(_core.forward, given)
    _warnings.warn(native)
    return Plan._of(native, Labeller(native.labels, given))


def check(
    table: Data,
    reg: Reg = "entropy",
    gamma: float = 1.0,
    *,
    beta: float | None = None,
    tol: float | None = None,
    from_: Hashable = None,
    to: Hashable = None,
    value: Hashable = None,
    absent: Absent = "zero",
    missing: Labels = None,
    drop: Labels = None,
    by_position: bool = False,
    keep_totals: bool = False,
    decimal: Decimal | None = None,
    labels: Labelling | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Check:
    """Tests whether a table is the exact plan of a symmetric, metric or Euclidean cost.

    >>> import invot
    >>> invot.check([[1, 4], [4, 1]]).violations["symmetric"].types
    [0, 1]
    """
    given = _plain(dict(locals()))
    given["table"] = _sources.matrix(table, "table", (2,), is_long=from_ is not None)
    cost, names, verdicts = _warnings.call(_core.check, given)
    label = Labeller(lambda _: names, given, shares_types=True)
    types = range(len(cost)) if names is None else list(label.along("Rows"))
    violations = {
        name: Violation([types[k] for k in verdict[0]], verdict[1], verdict[2])
        for name, verdict in zip(("symmetric", "metric", "euclidean"), verdicts, strict=True)
        if verdict is not None
    }
    symmetric, metric, euclidean = (verdict is None for verdict in verdicts)
    return Check(symmetric, metric, euclidean, violations, label(cost, "Rows", "Cols"))


def devices() -> list[Device]:
    """Lists the GPU adapters, the preferred one first.

    >>> import invot
    >>> has_hardware = any(not device.software for device in invot.devices())
    """
    return [Device(*device) for device in _core.devices()]
