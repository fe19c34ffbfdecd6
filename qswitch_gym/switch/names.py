"""How names and numbers that are written as text are read. Files and ``to_dict`` agree on this."""

import functools
import re
import unicodedata
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from ..support.errors import InputError, show
from .graph import WEIGHT_HINT

_NUMBER = re.compile(r"[+-]?(\d+(_\d{3})*\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)


def tidy(text: str) -> str:
    """A name without stray spaces, and with one spelling for each accented letter."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").split())


@functools.lru_cache(maxsize=1_024)
def plain_key(text: str) -> str:
    """A key or a column's header in its standard spelling: ``Request Rate`` is ``request_rate``."""
    return re.sub(r"[\s_-]+", "_", tidy(text).lower())


def printable(field: str, value: object) -> str:
    """A tidy name. Names reach terminals and plots, so control characters are refused."""
    text = tidy(str(value))
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text):
        raise InputError(f"{field} is {show(value)}; it must not hold control characters")
    return text


def gist(name: str) -> str:
    """What two spellings of one name have in common."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".,;:")


def label(value: Any) -> str:
    """A node's name as a file wrote it, checked and tidied."""
    if type(value) not in (str, int) or not tidy(str(value)):
        raise InputError(f"a node is named {show(value)}; use text or an integer")
    return printable("a node's name", value)


def numeric(value: Any) -> Any:
    """Text that spells a number becomes one; anything else is left for the range check."""
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        return float(value)
    return value


def inferred_labels(names: list[str]) -> dict[str, Hashable]:
    """Labels are text, unless all are plainly written integers."""
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", name) for name in names):
        return {name: int(name) for name in sorted(names, key=int)}
    return {name: name for name in names}


def slips(edges: Sequence[tuple[str, ...]]) -> Iterator[tuple[int, str]]:
    """Each edge with a second spelling of a name, or a weight taken for a node, and the message."""
    spellings: dict[str, str] = {}
    certain = {name for edge in edges for name in edge[:2]}
    for place, edge in enumerate(edges):
        last = edge[-1]
        unlike = not (last.isdigit() and edge[0].isdigit())
        if last not in certain and isinstance(numeric(last), float) and unlike:
            yield place, f"{show(edge)} ends in a number. {WEIGHT_HINT}"
        for name in edge:
            if (other := spellings.setdefault(gist(name), name)) != name:
                message = (
                    f"nodes {show(other)} and {show(name)} differ only in letter case, width "
                    "or a final stop; spell one node one way, or give two nodes distinct names"
                )
                yield place, message
