"""Batches as Dask arrays: one batch call for each chunk."""

from __future__ import annotations

from operator import getitem
from typing import Any

import numpy as np

from invot import _core, _inputs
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
    return _inputs.contiguous(value) if isinstance(value, np.ndarray) else value


def _solve_chunk(chunk: Any, model: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    tables = _inputs.stack(_inputs.numbers(chunk, "table", (3,)))
    model = {name: _realigned(value) for name, value in model.items()}
    fields = _core.recover(tables, None, model, options)
    return {name: np.asarray(fields[name], dtype) for name, dtype in _DTYPES.items()}


def recover(tables: Any, model: dict[str, Any], options: dict[str, Any]) -> LazySolution:
    import dask.array as da
    from dask.delayed import delayed

    if tables.ndim != 3 or model["pool"] or not all(size > 0 for size in tables.shape):
        raise ValueError("a dask array must be a batch of known shape (B, m, n), and is not pooled")
    if model["start"] is not None and len(model["start"][0]) > 1:
        raise ValueError("a dask batch takes one start for all its members")
    # Dask already runs a task on each core.
    options = {**options, "threads": options["threads"] or 1, "tolerates_invalid": True}
    # One cheap problem now reports a bad setting or shape here rather than from a worker.
    trial = {**options, "max_iter": 0, "backend": "cpu", "tolerates_invalid": False}
    _core.recover(_inputs.stack(np.ones(tables.shape[1:])), None, model, trial)

    tables = tables.rechunk({1: -1, 2: -1})
    shared = delayed(model, traverse=False)
    chunks = [
        (size, delayed(_solve_chunk)(block, shared, options))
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
