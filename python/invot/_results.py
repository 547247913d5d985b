"""What the calls return."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable
from dataclasses import MISSING, Field, dataclass, field, fields
from functools import partial
from types import GenericAlias
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, Self, TypedDict, TypeVar

import numpy as np
from numpy.typing import NDArray

from invot import _core, _display, _pickles, _predict, _warnings
from invot._labels import Labeller
from invot._types import (
    Array,
    Count,
    Data,
    DataFrame,
    Each,
    Features,
    Listed,
    Matrix,
    Number,
    Size,
    Sized,
    Status,
)
from invot._warnings import ConvergenceWarning as ConvergenceWarning
from invot._warnings import TableWarning as TableWarning

if TYPE_CHECKING:
    import dask.array
    from matplotlib.figure import Figure

    _Class = TypeVar("_Class")

    def _record(cls: _Class) -> _Class:
        """mypy would not apply `Each` to the fields of a frozen dataclass."""
        return cls
else:
    _record = dataclass(frozen=True, repr=False, eq=False, kw_only=True)


class Coefficient(TypedDict):
    """The estimate for one feature: NaN if it is not identified, and ±inf if separated."""

    name: str
    estimate: float
    std_error: float | None
    robust_std_error: float | None
    cluster_std_error: float | None
    interval: tuple[float, float] | None


class Bootstrap(TypedDict):
    """How many resamples were tried, and how many of them failed and were left out."""

    status: Status
    resamples: int
    failed: int


def _added(default: Callable[[], object] = lambda: None) -> Any:
    """A field that the pickles of earlier versions lack, and what it is for them."""
    return field(default_factory=default)


@_record
class _Outcome(Sized[Size]):
    """Each field is fetched from the library when it is first read."""

    status: Each[Status, NDArray[np.str_]]
    iterations: Count
    gpu_iterations: Count
    residual: Number
    history: Array
    warnings: Listed[list[str]]
    row_potentials: Array
    col_potentials: Array
    backend: Literal["cpu", "gpu", "reference"]
    adapter: str | None
    solve_seconds: float
    host_seconds: float | None = _added()
    notes: list[str] = _added(list)
    group: Each[None, list[str]] = _added()
    row_labels: list[Hashable] | None = _added()
    col_labels: list[Hashable] | None = _added()

    @classmethod
    def _of(cls, native: _core.Recovered | _core.Planned, label: Labeller) -> Self:
        result = object.__new__(cls)
        vars(result).update(_native=native, _label=label)
        return result

    def _fetch(self, name: str) -> Any:
        native, label = vars(self)["_native"], vars(self)["_label"]
        if name in ("row_labels", "col_labels"):
            own = label.along("Rows" if name == "row_labels" else "Cols")
            return None if own is None else list(own)
        value = native.field(name, label)
        if name == "status" and isinstance(value, list):
            return np.array(value)
        is_counts = name in ("degrees_of_freedom", "cells_in_use") and isinstance(value, np.ndarray)
        return value.tolist() if is_counts else value

    def _missing(self, name: str) -> Any:
        own = self.__dataclass_fields__.get(name)
        if own is not None and "_native" in vars(self):
            with _warnings.naming_the_remedy():
                return vars(self).setdefault(name, self._fetch(name))
        if build := vars(self).get("_postponed", {}).get(name):
            return vars(self).setdefault(name, build())
        if own is not None and own.default_factory is not MISSING:
            return own.default_factory()
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    if TYPE_CHECKING:
        __dataclass_fields__: ClassVar[dict[str, Field[Any]]]
    else:
        # A checker that saw this would accept any attribute.
        __getattr__ = _missing
        # Either type argument may be left out.
        __class_getitem__ = classmethod(GenericAlias)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.__dataclass_fields__})

    def __getstate__(self) -> dict[str, Any]:
        postponed = (
            self._postpone() if "_native" in vars(self) else vars(self).get("_postponed", {})
        )
        postponed = {name: build for name, build in postponed.items() if name not in vars(self)}
        kept = [own.name for own in fields(self) if own.name not in postponed]
        return {name: getattr(self, name) for name in kept} | {"_postponed": postponed}

    def _postpone(self) -> dict[str, Callable[[], Any]]:
        """The fields that a pickle leaves out unless they were read, and what reading one does."""
        return {}


@_record
class Solution(_Outcome[Size], Generic[Size, Matrix]):
    """A recovered cost, with the fields of the command's report.

    For a batch, every field but `backend`, `adapter`, the times, `notes` and the labels has
    an entry for each problem. Matrices are pandas frames if the table was one.

    Attributes:
        cost: +inf where no finite cost explains the table, and NaN where any would. That of a
            sparse table is a SciPy CSR matrix, with +inf for every pair that it does not store.
            If features differ between pooled tables, there is one for each.
        fitted: In the input's units, with NaN at unobserved cells; a table for each pooled one.
        status: "converged", "max-iterations", "precision-limit" or, in a batch, "invalid".
        residual: An estimate of the largest error in the cost, relative to gamma or a typical cost.
        history: The residual at each iteration, padded with NaN in a batch.
        deviance: The Poisson G² under entropy, and otherwise NaN.
        coefficients: The estimates of a linear or bilinear cost.
        covariance: Of the coefficients: clustered if there are clusters, and otherwise robust.
        cells_in_use: The observed cells of a linear or bilinear fit, less those fitted as 0.
        pair_effects: The part of each table's cost that is free for each pair.
        affinity: The matrix A of a bilinear cost.
        saliency: Its singular values, as percentages of their sum.
        coordinates: The points of a Euclidean cost.
        cost_std_error: Of a symmetric cost under entropy with no penalty, and otherwise None.
            A pickle of over 1,000 types, or of what are not counts, has it only if it was read.
        cost_interval: With `bootstrap`, the lower and upper ends as an array of shape (2, m, n).
        sparse_cost_interval: If the cost is sparse, the two ends in its form, on its cells.
        lower_bounds: Under the quadratic regularizer, the cells whose cost could be higher.
    """

    cost: Matrix
    fitted: Matrix
    observed: Matrix | None
    divergence: Number
    deviance: Number
    degrees_of_freedom: Listed[int | None]
    coefficients: Listed[list[Coefficient]]
    affinity: Listed[Array | DataFrame | None]
    coordinates: Listed[Matrix | None]
    lower_bounds: Listed[list[tuple[int, int]]]
    kkt_residual: Number = _added(lambda: float("nan"))
    eigendecompositions: Count = _added(int)
    cost_std_error: Matrix | None = _added()
    cost_interval: Array | None = _added()
    sparse_cost_interval: tuple[Any, Any] | None = _added()
    bootstrap: Listed[Bootstrap | None] = _added()
    covariance: Listed[Array | None] = _added()
    cluster_counts: Listed[list[int]] = _added(list)
    cells_in_use: Listed[int | None] = _added()
    saliency: Listed[list[float] | None] = _added()
    pair_effects: Matrix | None = _added()
    regression_table: list[list[str]] = _added(list)

    def summary(self, problem: int = 0) -> str:
        """The coefficients of one problem as a regression table, as the command prints them."""
        lines = self.regression_table[problem] if self.regression_table else []
        return "\n".join(lines) or repr(self)

    def __repr__(self) -> str:
        return _display.solution(self).text()

    def _repr_html_(self) -> str:
        return _display.solution(self).html()

    def _fetch(self, name: str) -> Any:
        if name != "cost_std_error":
            return super()._fetch(name)
        if doubt := _core.doubt_about_std_errors(vars(self)["_native"]):
            warnings.warn(doubt, TableWarning, stacklevel=3)
        return _pickles.warned(*self._std_errors(), stacklevel=4)

    def _std_errors(self) -> tuple[Any, str | None]:
        errors, warning = _core.std_errors(vars(self)["_native"])
        return None if errors is None else vars(self)["_label"](errors, "Rows", "Cols"), warning

    def _postpone(self) -> dict[str, Callable[[], Any]]:
        native, postponed = vars(self)["_native"], super()._postpone()
        is_small = self.row_potentials.size <= _pickles.MOST_ROWS
        if "cost_std_error" not in vars(self):
            is_kept = is_small and _core.doubt_about_std_errors(native) is None
            errors, warning = self._std_errors() if is_kept else (None, None)
            postponed["cost_std_error"] = partial(_pickles.warned, errors, warning)
        if native.has_compact_intervals() and self.row_potentials.shape[-1] > _pickles.MOST_ROWS:
            postponed["cost_interval"] = _pickles.refuse_intervals
        if couples := vars(self).get("_couples"):
            postponed |= {name: partial(couples.field, name) for name in ("cost", "fitted")}
        return postponed

    def predict(
        self,
        frame: Data | None = None,
        *,
        features: Features | None = None,
        rows: Data | None = None,
        cols: Data | None = None,
        row_features: Data | None = None,
        col_features: Data | None = None,
    ) -> Plan[Size, Matrix]:
        """Returns the flows that follow from new features or totals, laid out like `fitted`.

        Args:
            frame: A long table with the fit's columns of types and features. It needs no counts,
                and a pair with no line keeps its features.
            features: New pair features as matrices: all of them in order, or a dict of some.
            rows, cols: New totals over the observed cells, in place of the fitted ones.
            row_features, col_features: New features for a bilinear cost.

        Raises:
            ValueError: For bad input, or a solution that was pickled.

        >>> import invot
        >>> fit = invot.recover([[40, 10], [10, 40]], "linear", features=[[[0, 1], [1, 0]]])
        >>> fit.predict(features=[[[0, 0], [0, 0]]]).plan.round(6).tolist()
        [[25.0, 25.0], [25.0, 25.0]]
        """
        if "_native" not in vars(self):
            raise ValueError(
                "this solution was pickled or copied, which leaves its inputs behind; predict from "
                "the original, or fit it again with start=this, which takes little time"
            )
        given = _predict.keywords(
            frame,
            features,
            rows=rows,
            cols=cols,
            row_features=row_features,
            col_features=col_features,
        )
        native = _warnings.call(partial(_core.predict, vars(self)["_native"]), given)
        _warnings.warn(native)
        return Plan._of(native, vars(self)["_label"])

    def plot(self, problem: int = 0) -> Figure:
        """Returns the command's picture of one problem, as a matplotlib figure."""
        from invot import _plot

        return _plot.draw(self, problem)


@_record
class Plan(_Outcome[Size], Generic[Size, Matrix]):
    """The answer to a forward problem, or to a batch of them as for `Solution`.

    Attributes:
        plan: In the units of the row marginal.
        residual: The largest relative error in a row or column sum.
    """

    plan: Matrix

    def __repr__(self) -> str:
        return _display.plan(self).text()

    def _repr_html_(self) -> str:
        return _display.plan(self).html()

    def plot(self, problem: int = 0) -> Figure:
        """Returns the command's picture of one problem, as a matplotlib figure."""
        from invot import _plot

        return _plot.draw(self, problem)


@dataclass(frozen=True, eq=False)
class LazySolution:
    """Dask arrays over a batch. Compute them together, so that each chunk is solved once."""

    cost: dask.array.Array
    fitted: dask.array.Array
    status: dask.array.Array
    iterations: dask.array.Array
    residual: dask.array.Array
    deviance: dask.array.Array


@dataclass(frozen=True)
class Violation:
    """The pair or triple of types that breaks a condition, and by how much in units of cost."""

    types: list[Hashable]
    excess: float
    reason: str


@dataclass(frozen=True, repr=False, eq=False)
class Check:
    """Whether a table is the exact plan of a cost in each set.

    Attributes:
        violations: For each of the three sets that fails, why.
        cost: The closed form, the only symmetric cost that could be exact.
    """

    symmetric: bool
    metric: bool
    euclidean: bool
    violations: dict[str, Violation]
    cost: Array | DataFrame

    def __repr__(self) -> str:
        return _display.check(self).text()

    def _repr_html_(self) -> str:
        return _display.check(self).html()


@dataclass(frozen=True)
class Device:
    """A GPU adapter. `backend="auto"` never picks a software one."""

    name: str
    api: str
    kind: str
    software: bool
