"""Exports that load on first use, so that nobody waits for Numba, pandas or torch unasked."""

import importlib
from collections.abc import Callable
from typing import Any


def lazy_exports(
    package: str, homes: dict[str, str], shown_as: str | None = None
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A module's ``__getattr__`` and ``__dir__``. ``homes`` has each name's module."""

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {shown_as or package!r} has no attribute {name!r}")
        module = importlib.import_module(homes[name], package)
        return module if homes[name] == f".{name}" else getattr(module, name)

    return load, lambda: list(homes)
