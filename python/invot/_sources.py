"""Arrays, frames and files as the library takes them. What they mean is for it to say."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from invot import _sparse
from invot._types import Array, is_frame, is_instance, is_series
from invot._warnings import naming_the_remedy


@dataclass
class File:
    kind: ClassVar[str] = "file"
    #: How many small objects the library copies, for each kind of source.
    objects: ClassVar[int] = 0
    path: str


@dataclass
class Matrices:
    """A C-ordered array of three dimensions, which may hold each matrix as its transpose."""

    kind: ClassVar[str] = "matrices"
    name: str
    values: Array
    transposed: bool
    is_stack: bool
    rows: list[str] | None = None
    cols: list[str] | None = None
    #: The pandas indexes that the labels are the text of.
    axes: tuple[Any, ...] = ()

    @property
    def objects(self) -> int:
        return len(self.rows or ()) + len(self.cols or ())


@dataclass
class Frame:
    """A frame of pandas or polars, whose columns the library asks for as it needs them."""

    kind: ClassVar[str] = "frame"
    name: str
    frame: Any
    header: list[str]
    length: int
    index: list[str] | None
    #: The distinct values of each column that was read as labels.
    distinct: dict[int, Any] = field(default_factory=dict)

    @property
    def objects(self) -> int:
        return len(self.header) + len(self.index or ())

    def column(self, position: int, is_key: bool) -> tuple[NDArray[Any], list[str] | None]:
        """Numbers; or else a code for each row, and the text of each code."""
        read = _pandas_column if is_frame(self.frame) else _polars_column
        values, distinct, missing = read(self.frame, position, is_key)
        if distinct is None:
            return contiguous(values), None
        self.distinct[position] = distinct
        levels = ["" if gone else str(one) for one, gone in zip(distinct, missing, strict=True)]
        return np.ascontiguousarray(values, np.uint32), levels


Source = File | Matrices | Frame | _sparse.SparseMatrices


def _is_real(dtype: Any) -> bool:
    return getattr(dtype, "kind", "O") in "biuf"


def _pandas_column(frame: Any, position: int, is_key: bool) -> tuple[Any, Any, Any]:
    series = frame.iloc[:, position]
    if not is_key and _is_real(series.dtype):
        return series.to_numpy(dtype=np.float64, na_value=np.nan), None, None
    codes, distinct = series.factorize(use_na_sentinel=False)
    return codes, distinct, distinct.to_series().isna().tolist()


def _polars_column(frame: Any, position: int, is_key: bool) -> tuple[Any, Any, Any]:
    import polars as pl

    series = frame.to_series(position)
    if not is_key and (series.dtype.is_numeric() or series.dtype == pl.Boolean):
        return series.cast(pl.Float64).to_numpy(), None, None
    if series.dtype.is_float():
        series = series.fill_nan(None)
    text, distinct = series.cast(pl.String).fill_null(""), series.unique(maintain_order=True)
    texts = distinct.cast(pl.String).fill_null("")
    distinct = distinct.filter(texts.is_first_distinct())
    codes = text.cast(pl.Enum(texts.unique(maintain_order=True))).to_physical().to_numpy()
    return codes, distinct.to_list(), distinct.is_null().to_list()


def numbers(value: Any, name: str, dimensions: tuple[int, ...]) -> Array:
    """An f64 array, with NaN for what is masked or missing. An f64 array is not copied."""
    try:
        array = _filled(value)
    except (TypeError, ValueError, BufferError, RuntimeError) as error:
        raise ValueError(f"{name} must hold real numbers in rows of one length: {error}") from None
    if array.ndim not in dimensions or array.size == 0:
        wanted = " or ".join(map(str, dimensions))
        raise ValueError(
            f"{name} has shape {array.shape}; it must have {wanted} dimensions and not be empty"
        )
    return array


def _filled(value: Any) -> Array:
    if is_frame(value) or is_series(value):
        value = value.to_numpy(dtype=np.float64, na_value=np.nan)
    elif _sparse.is_sparse(value):
        value = value.toarray()
    elif _holds_arrays(value):
        # NumPy would stack the items by their data alone, and so drop their masks.
        value = np.array([_filled(item) for item in value])
    elif not isinstance(value, np.ndarray):
        value = _as_array(value)
    if np.iscomplexobj(value):
        raise TypeError("it is complex")
    if not is_instance(value, "numpy.ma", "MaskedArray"):
        return np.asarray(value, dtype=np.float64)
    # What lies under a mask need not be a number.
    array, is_shown = np.full(value.shape, np.nan), ~np.ma.getmaskarray(value)
    array[is_shown] = _filled(np.asarray(value)[is_shown])
    return array


def _holds_arrays(value: Any) -> bool:
    """Whether it is a sequence, and holds more than plain numbers and plain arrays of them."""
    if type(value) is np.ndarray:
        return value.dtype == object and value.ndim > 0 and _holds_arrays(list(value))
    if not isinstance(value, Sequence) or isinstance(value, str | bytes | memoryview):
        return False
    kinds = set(map(type, value))
    if kinds <= {list, tuple, np.ndarray}:
        return any(map(_holds_arrays, value))
    return not all(issubclass(kind, int | float | np.generic) for kind in kinds)


def _as_array(value: Any) -> Any:
    """DLPack serves what has no array protocol, or refuses it for being on a device."""
    if hasattr(value, "__dlpack__") and not hasattr(value, "__array__"):
        return np.from_dlpack(value)
    try:
        return np.asanyarray(value)
    except TypeError:
        if not hasattr(value, "__dlpack__"):
            raise
        return np.from_dlpack(value, device="cpu")


def contiguous(array: Array) -> Array:
    is_ready = array.flags.c_contiguous and array.flags.aligned
    return array if is_ready else np.require(array, requirements=["C", "A"])


def _matrices(array: Array, name: str, axes: tuple[Any, ...] = ()) -> Matrices:
    stack = array[None] if array.ndim == 2 else array
    transposed = not stack.flags.c_contiguous and stack.swapaxes(1, 2).flags.c_contiguous
    values = contiguous(stack.swapaxes(1, 2) if transposed else stack)
    rows, cols = (list(map(str, axes[k])) if k < len(axes) else None for k in (0, 1))
    return Matrices(name, values, transposed, array.ndim == 3, rows, cols, axes)


def _is_counted(index: Any) -> bool:
    return is_instance(index, "pandas", "RangeIndex") and (index.start, index.step) == (0, 1)


def _tabular(value: Any, name: str, is_long: bool = False) -> File | Frame | None:
    """A file, or a frame that is more than labelled numbers."""
    if isinstance(value, str | os.PathLike):
        return File(os.fsdecode(value))
    if is_instance(value, "polars", "LazyFrame"):
        value = value.collect()
    if is_instance(value, "polars", "DataFrame"):
        return Frame(name, value, value.columns, len(value), None)
    if not is_frame(value):
        return None
    header, is_counted = list(map(str, value.columns)), _is_counted(value.index)
    if is_long:
        levels = [own for own in value.index.names if own is not None and own not in value.columns]
        value = value.reset_index(levels) if levels else value
        return Frame(name, value, list(map(str, value.columns)), len(value), None)
    has_label_column = header[:1] == ["Unnamed: 0"] or (
        len(header) == len(value) + 1 > 2 and set(map(str, value.iloc[:, 0])) == set(header[1:])
    )
    if all(map(_is_real, set(value.dtypes))) and not (is_counted and has_label_column):
        return None
    return Frame(
        name, value, header, len(value), None if is_counted else list(map(str, value.index))
    )


@naming_the_remedy()
def matrix(
    value: Any,
    name: str,
    dimensions: tuple[int, ...] = (2, 3),
    *,
    is_long: bool = False,
    unstored: float = 0.0,
) -> Source:
    """`unstored` is what a sparse matrix holds where it stores nothing."""
    if source := _tabular(value, name, is_long) or _sparse.source(value, name, unstored):
        return source
    axes = tuple(value.axes) if is_frame(value) else ()
    return _matrices(numbers(value, name, dimensions), name, axes)


@naming_the_remedy()
def type_features(value: Any, name: str) -> Source:
    """A row for each type."""
    value = value.to_frame() if hasattr(value, "to_frame") else value
    if is_frame(value):
        return matrix(value, name)
    if source := _tabular(value, name):
        return source
    array = numbers(value, name, (1, 2))
    return _matrices(array.reshape(len(array), -1), name)


@naming_the_remedy()
def vector(value: Any, name: str, dimensions: tuple[int, ...] = (1, 2)) -> Source:
    """A number for each type or, in two dimensions, a row of them for each problem."""
    if is_frame(value) and value.shape[1] == 1 and all(map(_is_real, value.dtypes)):
        value = value.iloc[:, 0]
    return _tabular(value, name) or _matrices(
        numbers(value, name, dimensions)[..., None],
        name,
        (value.index,) if is_series(value) else (),
    )


def texts(value: Any) -> list[str]:
    """One label or several, as text."""
    if value is None:
        return []
    is_several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return list(map(str, value)) if is_several else [str(value)]


@naming_the_remedy()
def pair_features(
    features: Any, is_long: bool
) -> tuple[list[str], list[tuple[str | None, Source]]]:
    """The terms over the columns of a long table, and the features that come as matrices."""
    if features is None:
        return [], []
    if isinstance(features, Mapping):
        named = [(str(key), one) for key, one in features.items()]
        return [], [(key, matrix(one, f"feature {key}")) for key, one in named]
    if isinstance(features, str):
        is_file = not is_long and (features.endswith(".npy") or os.path.exists(features))
        if not is_file:
            return [features], []
    is_whole = isinstance(features, str | os.PathLike) or hasattr(features, "__dlpack__")
    holds_text = getattr(getattr(features, "dtype", None), "kind", "f") in "UO"
    if len(getattr(features, "shape", ())) == 4 and not holds_text:
        features, is_whole = list(numbers(features, "features", (4,))), False
    if (is_whole or len(getattr(features, "shape", ())) > 1) and not holds_text:
        return [], [(None, matrix(features, "features"))]
    items = list(features)
    if all(isinstance(one, str) or (is_long and np.ndim(one) == 0) for one in items):
        return texts(items), []
    return [], [(f"x{k}", matrix(one, f"feature x{k}")) for k, one in enumerate(items, 1)]
