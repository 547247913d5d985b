"""SciPy's sparse matrices, in and out. SciPy is only imported once one is met or asked for."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from invot._types import Array

#: The row starts, columns and values of compressed sparse rows.
Parts = tuple[NDArray[Any], NDArray[Any], Array]


@dataclass
class SparseMatrices:
    kind: ClassVar[str] = "sparse"
    name: str
    shape: tuple[int, int]
    parts: list[Parts]
    is_stack: bool
    #: The value of a cell that is not stored.
    unstored: float
    #: Whether they were of SciPy's older classes, where `*` is the matrix product.
    is_legacy: bool

    @property
    def objects(self) -> int:
        return 3 * len(self.parts)


def is_sparse(value: object) -> bool:
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(value))


def source(value: Any, name: str, unstored: float) -> SparseMatrices | None:
    """One sparse matrix, or a list of them."""
    is_stack = isinstance(value, list | tuple) and len(value) > 0 and all(map(is_sparse, value))
    if not (is_stack or is_sparse(value)):
        return None
    each = list(value) if is_stack else [value]
    shape = each[0].shape
    if len(shape) != 2 or 0 in shape:
        raise ValueError(f"{name} has shape {shape}; it must have 2 dimensions and not be empty")
    if odd := [one.shape for one in each if one.shape != shape]:
        raise ValueError(f"{name} has matrices of shapes {shape} and {odd[0]}; give them one shape")
    if any(one.dtype.kind not in "biuf" for one in each):
        raise ValueError(f"{name} must hold real numbers")
    is_legacy = sys.modules["scipy.sparse"].isspmatrix(each[0])
    return SparseMatrices(name, shape, list(map(_parts, each)), is_stack, unstored, is_legacy)


def _parts(matrix: Any) -> Parts:
    # Repeated cells are added up as floats, since small integers could overflow.
    rows = matrix.tocsr() if matrix.format == "csr" else matrix.astype(np.float64).tocsr()
    stored = slice(rows.indptr[-1])
    is_narrow = rows.indices.dtype == np.int32
    return (
        np.ascontiguousarray(rows.indptr, np.uintp),
        np.ascontiguousarray(rows.indices[stored], np.int32 if is_narrow else np.int64),
        np.ascontiguousarray(rows.data[stored], np.float64),
    )


def matrix(parts: Parts, shape: tuple[int, int], like: object) -> Any:
    """A result, of the kind of the table that it is `like`."""
    try:
        from scipy import sparse
    except ImportError as error:
        raise ImportError("a sparse result needs SciPy; install invot[sparse]") from error
    starts, columns, values = parts
    is_legacy = isinstance(like, SparseMatrices) and like.is_legacy
    index = np.int32 if max(len(values), *shape) < 2**31 else np.int64
    arrays = values, columns.astype(index, copy=False), starts.astype(index)
    return (sparse.csr_matrix if is_legacy else sparse.csr_array)(arrays, shape=shape)


def corner(cost: Any, most: int) -> Array:
    """The first rows and columns of a sparse cost, with +inf where it stores nothing."""
    stored = cost[:most, :most].tocoo()
    values = np.full(stored.shape, np.inf)
    values[stored.row, stored.col] = stored.data
    return values
