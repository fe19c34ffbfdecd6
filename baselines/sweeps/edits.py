"""Tells a sweep's own outputs from edited ones, in a folder without a ledger of checksums."""

from pathlib import Path

import numpy as np
import pandas as pd

from .folder import EDGE_TABLE, TABLE, named_like_ours
from .results.table import open_results


def written_before(folder: Path) -> list[str]:
    """A table is ours only if the cells still give what it holds."""
    if not (names := named_like_ours(folder)):
        return []
    try:
        results = open_results(folder)
        tables = {TABLE: results.frame(), EDGE_TABLE: results.edge_frame()}
    except ValueError:
        return []
    return [name for name in names if name not in tables or _holds(folder / name, tables[name])]


def _holds(file: Path, table: pd.DataFrame) -> bool:
    try:
        stored = pd.read_csv(file, dtype=str, keep_default_na=False)
        return len(stored) == len(table) and all(_same(stored[c], table[c]) for c in stored)
    except (ValueError, KeyError):
        return False


def _same(written: pd.Series, values: pd.Series) -> bool:
    if pd.api.types.is_float_dtype(values):
        numbers = [float(text or "nan") for text in written]
        return bool(np.allclose(numbers, values, rtol=1e-9, atol=1e-12, equal_nan=True))
    texts = ["" if pd.isna(value) else str(value) for value in values]
    return all(own in (text, f"'{text}") for own, text in zip(written, texts, strict=True))
