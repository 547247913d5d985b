from typing import Any

from invot._inputs import Array, Stack

_Labels = tuple[list[str], list[str]] | None

__version__: str

def recover(
    tables: Stack | None, labels: _Labels, model: dict[str, Any], options: dict[str, Any]
) -> dict[str, Any]: ...
def forward(
    costs: Stack, marginals: list[Array], count: int, labels: _Labels, options: dict[str, Any]
) -> dict[str, Any]: ...
def check(
    table: Stack, labels: _Labels, options: dict[str, Any]
) -> tuple[Array, list[tuple[list[int], float, str] | None]]: ...
def devices() -> list[tuple[str, str, str, bool]]: ...
