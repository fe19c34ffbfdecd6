"""Names that load, but are likely to be slips."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection

from ..support.errors import show, warn
from .fields import Entry
from .networks.cells import is_total

_WORD = re.compile(r"[^\W\d_]{5,40}")
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_MOST_WARNINGS = 5
_MOST_ALIKE = 3  # names compared for each form, so that the work stays linear


def _near_forms(name: str) -> set[str]:
    """The name, and itself without one letter of a long word. Near names share a form."""
    places = (place for word in _WORD.finditer(name) for place in range(*word.span()))
    return {name, *(name[:place] + name[place + 1 :] for place in places)}


def _is_series(first: str, second: str) -> bool:
    """As in userA and userB, where a word's last letter counts the nodes."""
    if len(first) != len(second):
        return False
    places = [place for place in range(len(first)) if first[place] != second[place]]
    return len(places) == 1 and not first[places[0] + 1 :][:1].isalpha()


def warn_of_suspects(edges: list[Entry], confirmed: Collection[str]) -> None:
    """``confirmed`` names are listed as nodes too, so they are meant."""
    uses = Counter(name for edge in edges for name in edge.labels)
    alike = defaultdict(list)
    for name in uses:
        for form in _near_forms(name.casefold()):
            alike[form].append(name)
    doubts: dict[frozenset[str], str] = {}
    for edge in reversed(edges):
        for name in edge.labels:
            if name in confirmed:
                continue
            near = _near_names(name, uses, alike)
            if doubt := f"a slip for {show(near[0])}" if near else _other_meaning(name):
                doubts.setdefault(
                    frozenset([name, *near[:1]]),
                    f"{edge.place}: the node {show(name)} may be {doubt}; if it is meant, list it "
                    "under nodes",
                )
    for message in list(doubts.values())[:_MOST_WARNINGS]:
        warn(message)


def _other_meaning(name: str) -> str:
    """What the name may be, if not a node's; or empty."""
    if is_total(name, surely=True):
        return "the title of a sum"
    if name.isascii() and not any(map(str.isalnum, name)):
        return "a mark between two names"
    if any(name.count(opening) != name.count(closing) for opening, closing in _BRACKETS.items()):
        return "a piece of a list"
    return ""


def _near_names(name: str, uses: Counter[str], alike: dict[str, list[str]]) -> list[str]:
    """Those for which it may be a slip. ``alike`` has the names with each near form."""
    near = []
    if uses[name] == 1:
        for form in sorted(_near_forms(name.casefold())):
            others = (other for other in alike[form][:_MOST_ALIKE] if other != name)
            near += [other for other in others if not _is_series(name, other)]
    whole_number = name.removesuffix(".0")
    if whole_number != name and whole_number.isdigit() and whole_number in uses:
        near.append(whole_number)
    return near
