"""Arrays and pandas objects as the native layer takes them, and their labels."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
# A C-ordered array of three dimensions, and whether it holds each matrix as its transpose.
Stack = tuple[Array, bool]


def is_instance(value: object, module: str, name: str) -> bool:
    """Tests against a class of an optional package, without importing it."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_frame(value: object) -> bool:
    return is_instance(value, "pandas", "DataFrame")


def is_series(value: object) -> bool:
    return is_instance(value, "pandas", "Series")


def numbers(value: Any, name: str, dimensions: tuple[int, ...]) -> Array:
    """An f64 array, with NaN for what is masked or missing. An f64 array is not copied."""
    try:
        if is_frame(value) or is_series(value):
            value = value.to_numpy(dtype=np.float64, na_value=np.nan)
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        array: Array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers in rows of one length: {error}") from None
    if is_instance(value, "numpy.ma", "MaskedArray"):
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    if array.ndim not in dimensions or array.size == 0:
        wanted = " or ".join(map(str, dimensions))
        raise ValueError(
            f"{name} has shape {array.shape}; it must have {wanted} dimensions and not be empty"
        )
    return array


def contiguous(array: Array) -> Array:
    return np.require(array, requirements=["C", "A"])


def stack(array: Array) -> Stack:
    array = array[None] if array.ndim == 2 else array
    flipped = array.swapaxes(1, 2)
    if flipped.flags.c_contiguous and not array.flags.c_contiguous:
        return contiguous(flipped), True
    return contiguous(array), False


def reorder(value: Any, name: str, labels: Any, axis: int = 0) -> Any:
    """Puts a pandas object in the order of `labels`. Anything else is matched by position."""
    if labels is None or not (is_frame(value) or is_series(value)):
        return value
    own = value.axes[axis]
    if own.equals(labels):
        return value
    if not own.is_unique:
        raise ValueError(
            f"{name} repeats the label {own[own.duplicated()][0]!r}; name each type once"
        )
    places = own.get_indexer(labels)
    if (places < 0).any():
        raise ValueError(
            f"{name} has no {('row', 'column')[axis]} labelled {labels[places < 0][0]!r}; types "
            "are matched by name, so spell them alike"
        )
    return value.take(places, axis=axis)


@dataclass(frozen=True)
class Axes:
    """The pandas indexes of a table, or None for an array."""

    rows: Any = None
    cols: Any = None
    groups: Any = None

    def names(self) -> tuple[list[str], list[str]] | None:
        return None if self.rows is None else (list(map(str, self.rows)), list(map(str, self.cols)))

    def matrix(self, value: Any, name: str, dimensions: tuple[int, ...] = (2,)) -> Array:
        """Another matrix over the same types."""
        return numbers(
            reorder(reorder(value, name, self.rows), name, self.cols, 1), name, dimensions
        )

    def label(self, values: Array) -> Any:
        """A labelled stack becomes one frame, indexed by group and row."""
        if self.rows is None or (values.ndim == 3 and self.groups is None):
            return values
        import pandas as pd

        index = (
            self.rows if values.ndim == 2 else pd.MultiIndex.from_product([self.groups, self.rows])
        )
        return pd.DataFrame(values.reshape(len(index), -1), index, self.cols, copy=False)


def matrix_table(table: Any, name: str, shares_types: bool) -> tuple[Array, Axes]:
    if not is_frame(table):
        return numbers(table, name, (2, 3)), Axes()
    for own in table.axes:
        if not own.is_unique:
            raise ValueError(
                f"{name} repeats the label {own[own.duplicated()][0]!r}; name each type once"
            )
    if shares_types and table.shape[0] == table.shape[1]:
        # read_csv parses the index, and leaves the header as text.
        if set(table.columns) != set(table.index) and set(map(str, table.columns)) == set(
            map(str, table.index)
        ):
            parsed = {str(label): label for label in table.index}
            table = table.rename(columns=lambda label: parsed[str(label)])
        table = reorder(table, name, table.index, 1)
    return numbers(table, name, (2,)), Axes(table.index, table.columns)
