"""What a pickle holds in place of a field that is large, or that comes with a warning.

Stored pickles refer to these by name, so none may be moved or renamed.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn, Self

from invot import _core, _sources, _warnings
from invot._types import Array

#: Up to this many rows, a matrix that is not held is quick and small enough to build for a pickle.
MOST_ROWS = 1000

#: The keywords that decide the cost and the fit of matched couples.
_DECISIVE = (
    *("reg", "beta", "gamma", "lam", "l1", "method", "start", "precision", "tol", "max_iter"),
    *("standardize", "rank", "exclude_diagonal"),
)


def warned(value: Any, warning: str | None, stacklevel: int = 3) -> Any:
    if warning is not None:
        warnings.warn(warning, _warnings.TableWarning, stacklevel=stacklevel)
    return value


def refuse_intervals() -> NoReturn:
    raise AttributeError(
        f"a pickle of over {MOST_ROWS} types has the dense cost_interval only if that was read "
        "first; use sparse_cost_interval, or the intervals of the coefficients"
    )


@dataclass
class Couples:
    """The traits of matched couples, from which their cost and fit can be solved again."""

    traits: list[Array]
    keywords: dict[str, Any]

    @classmethod
    def of(cls, native: _core.Recovered, given: Mapping[str, Any]) -> Self | None:
        """None if the couples are few, or their traits do not decide the fit."""
        traits = native.type_features()
        if traits is None or len(traits[0]) <= MOST_ROWS or "start_cost" in given:
            return None
        return cls(traits, {name: given[name] for name in _DECISIVE})

    def field(self, name: str) -> Any:
        rows, cols = (_sources.type_features(side, "traits") for side in self.traits)
        given = {**self.keywords, "matched": True, "row_features": rows, "col_features": cols}
        return _core.recover(given, []).field(name, lambda values, *_: values)
