"""The keywords of the calls, as a type checker sees them."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal, TypedDict

from invot._results import Solution
from invot._types import (
    Absent,
    Backend,
    Data,
    Decimal,
    Features,
    Labelling,
    Labels,
    Method,
    Precision,
)


class _Shared(TypedDict, total=False):
    beta: float | None
    backend: Backend
    precision: Precision
    tol: float | None
    max_iter: int | None
    threads: int | None
    missing: Labels
    drop: Labels
    by_position: bool
    keep_totals: bool
    decimal: Decimal | None
    labels: Labelling | None
    encoding: str | None
    sheet: str | None


class ForwardOptions(_Shared, total=False):
    """The keywords of `forward`."""

    exclude_diagonal: bool


class RecoverOptions(_Shared, total=False):
    """The keywords of `recover`, but for `group` and `pool`, on which its type depends."""

    lam: float
    l1: float
    method: Method
    start: Literal["closed-form", "zero"] | Solution[Any, Any] | Data
    diagonal: Data | None
    exclude_diagonal: bool
    sparse: bool
    from_: Hashable
    to: Hashable
    value: Hashable
    absent: Absent
    features: Features | None
    points: Data | None
    pair_effects: Literal["none", "symmetric", "directed"]
    cluster: Labels
    drop_incomplete: bool
    row_features: Data | None
    col_features: Data | None
    standardize: bool
    rank: int | None
    matched: bool
    bootstrap: int | None
    seed: int | None
