"""The warnings, and how the library's remarks and a lack of memory reach the user."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from invot import _core

_T = TypeVar("_T")


class ConvergenceWarning(UserWarning):
    """A problem did not converge, or one member of a batch was invalid."""


class TableWarning(UserWarning):
    """The table has no finite, unique answer, or needed a remark as it was read."""


@contextmanager
def naming_the_remedy() -> Iterator[None]:
    """Adds a remedy to a `MemoryError` from Python or NumPy. The library has one, after "; "."""
    try:
        yield
    except MemoryError as error:
        if "; " in str(error):
            raise
        raise MemoryError(
            f"{str(error) or 'the memory ran out'}; raise any limit on memory (ulimit -v or -d), "
            "or else merge types, split the work or use a larger machine"
        ) from None


def call(native: Callable[[dict[str, Any], list[str]], _T], given: dict[str, Any]) -> _T:
    """Warns of how the inputs were read, even if they were then refused."""
    told: list[str] = []
    try:
        with naming_the_remedy():
            return native(given, told)
    finally:
        for note in told:
            warnings.warn(note, TableWarning, stacklevel=3)


def warn(native: _core.Recovered | _core.Planned) -> None:
    for remark, kind in zip(native.remarks(), (TableWarning, ConvergenceWarning), strict=True):
        if remark is not None:
            warnings.warn(remark, kind, stacklevel=3)
