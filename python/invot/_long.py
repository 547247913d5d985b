"""Frames in long form: a line for each pair."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from invot._inputs import Array, Axes, is_frame, numbers


@dataclass
class LongTable:
    counts: Array
    axes: Axes
    features: list[Array]
    notes: list[str]


def _column(frame: Any, name: Hashable) -> Any:
    if name not in frame.columns:
        raise ValueError(f"there is no column {name!r}; the frame has {list(frame.columns)}")
    return frame[name]


def _feature(frame: Any, name: str) -> Array:
    if name in frame.columns or not (name.startswith("log(") and name.endswith(")")):
        return numbers(_column(frame, name), name, (1,))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(numbers(_column(frame, name[4:-1]), name, (1,)))


def read(
    frame: Any,
    keys: tuple[Hashable, Hashable, Hashable],
    value: Hashable,
    features: Sequence[str],
    *,
    absent: str,
    shares_types: bool,
    pool: bool,
) -> LongTable:
    """`keys` names the columns of origins, destinations and groups; the last may be None."""
    if not is_frame(frame) or None in (*keys[:2], value):
        raise ValueError("long form needs a pandas frame, with from_, to and value")
    if absent not in ("zero", "unobserved"):
        raise ValueError(f"unknown absent {absent!r}; use zero or unobserved")
    import pandas as pd

    for key in keys:
        if key is not None and _column(frame, key).isna().any():
            raise ValueError(
                f"line {frame.index[frame[key].isna()][0]!r} has no {key!r}; fill it in"
            )
    if shares_types:
        codes, types = pd.factorize(frame[list(keys[:2])].to_numpy().ravel())
        i, j = codes[0::2], codes[1::2]
        rows, cols = pd.Index(types, name=keys[0]), pd.Index(types, name=keys[1])
    else:
        (i, rows), (j, cols) = (pd.factorize(frame[key]) for key in keys[:2])
        rows, cols = rows.rename(keys[0]), cols.rename(keys[1])
    t, groups = np.zeros_like(i), None
    if keys[2] is not None:
        t, groups = pd.factorize(frame[keys[2]])
        groups = groups.rename(keys[2])
    shape = (1 if groups is None else len(groups), len(rows), len(cols))
    if shape[1] * shape[2] > 2**30:
        raise MemoryError(
            f"a {shape[1]}×{shape[2]} table is past the limit of 32768×32768 cells, and needs "
            f"about {18.4e-9 * shape[1] * shape[2]:.1f} GB of memory; merge types"
        )

    values = numbers(_column(frame, value), str(value), (1,))
    if (values < 0).any():
        raise ValueError(f"line {frame.index[values < 0][0]!r} has a negative count; correct it")
    cells = np.ravel_multi_index((t, i, j), shape)
    lines = np.bincount(cells, minlength=int(np.prod(shape)))
    counts = np.asarray(np.bincount(cells, values, len(lines)), dtype=np.float64)
    if absent == "unobserved":
        counts[lines == 0] = np.nan
    repeats = len(cells) - np.count_nonzero(lines)
    notes = [f"summed {repeats} line(s) that repeat a pair"] if repeats else []

    stacks = []
    for name in features:
        column = _feature(frame, name)
        known = ~np.isnan(column)
        planes = np.full((1, *shape[1:]) if pool else shape, np.nan)
        places = cells[known] % planes.size
        planes.flat[places] = column[known]
        differs = ~np.isclose(planes.flat[places], column[known], rtol=1e-9, atol=0)
        if differs.any():
            raise ValueError(
                f"{name} at line {frame.index[known][differs][0]!r} differs from another line for "
                "the same pair; a pair has one cost, so give it one value of each feature"
            )
        stacks.append(planes)
    counts = counts.reshape(shape)
    return LongTable(
        counts[0] if groups is None else counts, Axes(rows, cols, groups), stacks, notes
    )
