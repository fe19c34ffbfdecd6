"""The nodes of a group that are written in one cell."""

import re
import string

from ...support.errors import InputError, show, warn
from .cells import checked, node_name, without_numpy

_CONTAINER = re.compile(r"(?:frozenset|set|tuple|list|array)?[(\[{]+(.*?)[)\]}]+")
_MARK = re.compile(r"[,;+|]")
_DASHES_AND_ARROWS = "\u2010-\u2015\u2190-\u21ff\u27f0-\u27ff"
_JOINT = re.compile(rf" (?:[{re.escape(string.punctuation)}{_DASHES_AND_ARROWS}]+|and) ", re.I)


def members_in(cell: str) -> tuple[str, ...]:
    """The names in ``a + b``, ``a - b``, ``a b``, or in a collection as Python prints it."""
    written = without_numpy(checked(cell))
    if container := _CONTAINER.fullmatch(written):
        written = container[1]
    if _MARK.search(written):
        names = _MARK.split(written)
    elif _JOINT.search(written):
        names = _JOINT.split(written)
    else:
        names = written.split()
    return tuple(node_name(name.strip().strip("'\"")) for name in names)


def check_joints(cells: list[str], file: str) -> None:
    """Refuse a word that may be a node or may join two, and name one that is part of a name."""
    marked = [cell for cell in cells if _MARK.search(cell)]
    for name in (name for cell in marked for name in _MARK.split(cell)):
        if _JOINT.search(name.strip()):
            warn(f"{file}: {show(name.strip())} is read as one node; if it is two, join them by +")
            return
    spaced = [cell.split() for cell in cells if not (_MARK.search(cell) or _JOINT.search(cell))]
    between = {word for words in spaced for word in words[1::2]}
    if len(spaced) > 1 and len(between) == 1 and all(len(words) % 2 for words in spaced):
        raise InputError(
            f"{show(between.pop())} stands between the names in every row, and may or may not be "
            "a node; join the nodes by +"
        )
