"""Batches as Dask arrays: one batch call for each chunk."""

from __future__ import annotations

import warnings
from dataclasses import replace
from operator import getitem
from typing import Any

import numpy as np

from invot import _core, _sources, _warnings
from invot._results import LazySolution

_DTYPES = {
    "cost": "f8",
    "fitted": "f8",
    "status": "U15",
    "iterations": "i8",
    "residual": "f8",
    "deviance": "f8",
}


def _realigned(value: Any) -> Any:
    """Arrays that came over the network may sit at any address."""
    if isinstance(value, list | tuple):
        return type(value)(map(_realigned, value))
    if isinstance(value, _sources.Matrices):
        return replace(value, values=_sources.contiguous(value.values))
    return value


def _solve_chunk(chunk: Any, given: dict[str, Any]) -> dict[str, Any]:
    given = {name: _realigned(value) for name, value in given.items()}
    native = _core.recover({**given, "table": _sources.matrix(chunk, "table", (3,))}, [])
    return {
        name: np.asarray(native.field(name, lambda values, *_: values), dtype)
        for name, dtype in _DTYPES.items()
    }


def recover(tables: Any, given: dict[str, Any]) -> LazySolution:
    import dask.array as da
    from dask.delayed import delayed

    if tables.ndim != 3 or given["pool"] or not all(size > 0 for size in tables.shape):
        raise ValueError("a dask array must be a batch of known shape (B, m, n), and is not pooled")
    if len(getattr(given.get("start_cost"), "values", ())) > 1:
        raise ValueError("a dask batch takes one start for all its members")
    if given["bootstrap"] is not None:
        raise ValueError("a dask batch has no intervals; give bootstrap a NumPy array")
    if given["sparse"]:
        raise ValueError("a dask batch is dense; for sparse results, give a list of SciPy matrices")
    # Dask already runs a task on each core.
    given = {**given, "threads": given["threads"] or 1}
    # One cheap problem now reports a bad setting or shape here rather than from a worker.
    ones = _sources.matrix(np.ones(tables.shape[1:]), "table")
    told: list[str] = []
    _core.recover({**given, "table": ones, "max_iter": 0, "backend": "cpu"}, told)
    # The other notes are about the stand-in table.
    for note in told:
        if note.startswith("beta: "):
            warnings.warn(note, _warnings.TableWarning, stacklevel=3)

    tables = tables.rechunk({1: -1, 2: -1})
    shared = delayed({**given, "tolerates_invalid": True}, traverse=False)
    chunks = [
        (size, delayed(_solve_chunk)(block, shared))
        for size, block in zip(tables.chunks[0], tables.to_delayed().ravel(), strict=True)
        if size
    ]

    def gather(name: str) -> Any:
        tail = tables.shape[1:] if name in ("cost", "fitted") else ()
        return da.concatenate(
            [
                da.from_delayed(delayed(getitem)(solved, name), (size, *tail), _DTYPES[name])
                for size, solved in chunks
            ]
        )

    return LazySolution(**{name: gather(name) for name in _DTYPES})
