"""What the calls return."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np


class ConvergenceWarning(UserWarning):
    """A problem did not converge, or one member of a batch was invalid."""


class TableWarning(UserWarning):
    """The table has no finite, unique answer, or needed a remark as it was read."""


class Coefficient(TypedDict):
    """The estimate for one feature: NaN if it is not identified, and ±inf if separated."""

    name: str
    estimate: float
    std_error: float | None
    robust_std_error: float | None


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class _Outcome:
    status: Any
    iterations: Any
    gpu_iterations: Any
    residual: Any
    history: Any
    warnings: Any
    row_potentials: Any
    col_potentials: Any
    backend: str
    adapter: str | None
    solve_seconds: float

    def _headline(self) -> str:
        place = f"{self.solve_seconds:.3g} s on {self.backend}"
        if isinstance(self.status, str):
            progress = f"{self.iterations} iterations, residual {self.residual:.1e}"
            return f"{self.status} after {progress}, {place}"
        counts = ", ".join(f"{count} {status}" for status, count in Counter(self.status).items())
        return f"{len(self.status)} problems: {counts}; {place}"

    def _summary(self, lines: list[str]) -> str:
        if not isinstance(self.status, str):
            return self._headline()
        return "\n".join(
            [self._headline(), *lines, *(f"warning: {text}" for text in self.warnings)]
        )


def _show(title: str, matrix: Any) -> list[str]:
    with np.printoptions(precision=4, suppress=True, threshold=150):
        return [f"{title}:", str(matrix)]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Solution(_Outcome):
    """A recovered cost, with the main fields of the command's report.

    For a batch, every field but `backend`, `adapter` and `solve_seconds` has an entry for each
    problem. Matrices are frames if the table was one.

    Attributes:
        cost: +inf where no finite cost explains the table, and NaN where any would.
        fitted: In the input's units, with NaN at unobserved cells; a table for each pooled one.
        status: "converged", "max-iterations", "precision-limit" or, in a batch, "invalid".
        residual: An estimate of the largest error in the cost, relative to gamma or a typical cost.
        history: The residual at each iteration, padded with NaN in a batch.
        deviance: The Poisson G² under entropy, and otherwise NaN.
        coefficients: The estimates of a linear or bilinear cost.
        affinity: The matrix A of a bilinear cost.
        coordinates: The points of a Euclidean cost.
        lower_bounds: Under the quadratic regularizer, the cells whose cost could be higher.
    """

    cost: Any
    fitted: Any
    observed: Any
    divergence: Any
    deviance: Any
    degrees_of_freedom: Any
    coefficients: Any
    affinity: Any
    coordinates: Any
    lower_bounds: Any

    def __repr__(self) -> str:
        if not isinstance(self.status, str):
            return self._headline()
        lines = [
            f"divergence {self.divergence:.4g}"
            if np.isnan(self.deviance)
            else f"deviance G² {self.deviance:.3f}"
        ]
        if self.degrees_of_freedom is not None:
            lines[0] += f" on {self.degrees_of_freedom} degrees of freedom"
        if self.affinity is not None:
            return self._summary(lines + _show("affinity", self.affinity))
        for one in self.coefficients:
            lines.append(f"{one['name']}: {one['estimate']:.6g}")
            if one["std_error"] is not None:
                lines[-1] += (
                    f" (std error {one['std_error']:.3g}, robust {one['robust_std_error']:.3g})"
                )
        return self._summary(lines if self.coefficients else lines + _show("cost", self.cost))

    def plot(self, problem: int = 0) -> Any:
        """Returns a matplotlib figure of the cost, the fit and the convergence of one problem."""
        from invot import _plot

        return _plot.solution(self, problem)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Plan(_Outcome):
    """The answer to a forward problem, or to a batch of them as for `Solution`.

    Attributes:
        plan: In the units of the row marginal.
        residual: The largest relative error in a row or column sum.
    """

    plan: Any

    def __repr__(self) -> str:
        return self._summary(_show("plan", self.plan))

    def plot(self, problem: int = 0) -> Any:
        """Returns a matplotlib figure of the plan and the convergence of one problem."""
        from invot import _plot

        return _plot.plan(self, problem)


@dataclass(frozen=True, eq=False)
class LazySolution:
    """Dask arrays over a batch. Compute them together, so that each chunk is solved once."""

    cost: Any
    fitted: Any
    status: Any
    iterations: Any
    residual: Any
    deviance: Any


@dataclass(frozen=True)
class Violation:
    """The pair or triple of types that breaks a condition, and by how much in units of cost."""

    types: list[Any]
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
    cost: Any

    def __repr__(self) -> str:
        reasons = {name: f"no: {violation.reason}" for name, violation in self.violations.items()}
        return "\n".join(
            f"{name}: {reasons.get(name, 'yes')}" for name in ("symmetric", "metric", "euclidean")
        )


@dataclass(frozen=True)
class Device:
    """A GPU adapter. `backend="auto"` never picks a software one."""

    name: str
    api: str
    kind: str
    software: bool
