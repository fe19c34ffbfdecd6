"""Which of a file's columns or attributes stand for which of our keys."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from ...support.errors import InputError, show, unknown, warn
from ...switch.names import plain_key
from ...switch.titles import ALL_KEYS, Meaning, is_a_slip, meaning_of
from ..fields import EDGE_KEYS, NODE_KEYS

GUESSED = "rate without a unit"  # in an entry's attributes: the file does not say per what
IGNORE = "ignore"
SOURCE = "source"
TARGET = "target"
MEMBERS = "members"
MEMBER = "member"  # one more, beside the source and the target
TARGETS = (*NODE_KEYS, *EDGE_KEYS, SOURCE, TARGET, MEMBERS, MEMBER, IGNORE)

_USUAL = {
    SOURCE: "from src u node1 node_1 node_a start origin",
    TARGET: "to dst dest v node2 node_2 node_b end destination",
    MEMBER: "node3 node4 node5 node6 node7 node8 node_3 node_4 node_5 node_6 node_7 node_8 "
    "node_c node_d node_e node_f node_g node_h",
    MEMBERS: "nodes group between",
    IGNORE: "note notes comment comments remark remarks description",
}
_ALIASES = {alias: key for key, aliases in _USUAL.items() for alias in aliases.split()}
# What editors and the Topology Zoo add to any network.
_DECORATION = re.compile(
    r"[xyzrgb]|id|key|size|lat(itude)?|lon(gitude)?|internal|hyperedge|edge_id"
    r"|label|name|pos|colou?r|(label_?)?graphics|directed|multigraph|notes?|comments?|description"
)
_VALUE = re.compile(r"\d|\binf(inity)?\b", re.IGNORECASE)
_OUR_KEY = re.compile(rf"\b({'|'.join(key for key in ALL_KEYS if '_' in key)}|deadline|cutoff)\b")


@dataclass(frozen=True)
class Reading:
    """How to read a file of edges: the scenario's ``edges = {file = ..., ...}``."""

    file: str  # as written
    encoding: str | None = None
    label: str | None = None
    sheet: str | None = None
    columns: dict[str, str] = field(default_factory=dict)  # the file's names, to ours
    merges_repeats: bool = False  # whether the scenario says what to do with an edge given twice

    def line(self, more: str) -> str:
        """What to write in the scenario."""
        return f"edges: {{file: {self.file}, {more}}}"

    def require_used(self, found: Iterable[str]) -> None:
        names = list(found)
        for name in self.columns.keys() - set(map(plain_key, names)):
            raise unknown("name in columns", name, names)

    def refusal(self, name: str, cause: str) -> InputError:
        """The error for a column or attribute that cannot just be left out."""
        advice = self.line(f"columns: {{{name}: {IGNORE}}}")
        return InputError(f"{cause}. To leave {show(name)} out, write {advice}")

    def meaning(self, name: str) -> Meaning:
        """What a column or attribute stands for. If it is not ours, its key is its name."""
        plain = plain_key(name)
        key = self.columns.get(plain) or _ALIASES.get(plain)
        if key and key not in ALL_KEYS:
            return Meaning(key)
        try:
            found = meaning_of(name, key)
        except InputError as error:
            raise self.refusal(name, str(error)) from None
        return found._replace(has_unit=found.has_unit or bool(key)) if found else Meaning(plain)

    def skip_unused(
        self,
        unused: dict[str, list[Any]],
        kind: str,
        keys: tuple[str, ...],
        nodes: Collection[str] = (),
    ) -> None:
        """Refuse each of these that is ours after all, and name any other that may be.

        ``keys`` are those that their owners can have. ``nodes`` has the nodes' names.
        """
        doubtful = []
        for name, values in unused.items():
            texts = [text for text in map(str, values) if text]
            if _DECORATION.fullmatch(plain_key(name)):
                continue
            if (key := self.meaning(name).key) in ALL_KEYS:
                cause = f"the {kind} {show(name)} is {key}, which has no place there"
                raise self.refusal(name, f"{cause}; give it in the scenario")
            if is_a_slip(name, keys):
                raise self.refusal(name, str(unknown(kind, name, keys)))
            if inner := next(filter(None, map(_OUR_KEY.search, texts)), None):
                raise self.refusal(name, f"the {kind} {show(name)} has {inner[0]} inside it")
            if texts and any(text in nodes and not text.isdigit() for text in texts):
                cause = (
                    f"the {kind} {show(name)} holds nodes; map it to {MEMBER} if they join the edge"
                )
                raise self.refusal(name, cause)
            is_third_name = kind == "column" and bool(texts)  # a table declares no nodes
            if is_third_name or any(map(_VALUE.search, texts)):
                doubtful.append(name)
        if doubtful:
            mapping = self.line(f"columns: {{{doubtful[0]}: KEY}}")
            warn(
                f"{self.file}: the {kind} {', '.join(map(repr, doubtful))} is not used, as it is "
                f"none of our keys. Write {mapping}, or map it to {IGNORE}"
            )


def column_key(name: str, reading: Reading) -> str:
    """The key that a cell would stand for, if it were a header."""
    try:
        return reading.meaning(name).key
    except InputError:  # which is raised once the row is known to be the header
        return plain_key(name)


def guessed_rates(meanings: dict[str, Meaning]) -> dict[str, str]:
    """For an entry's attributes: the title of a rate that may be in Hz or per slot, if any."""
    vague = (name for name, own in meanings.items() if own == Meaning("request_rate"))
    return {GUESSED: name} if (name := next(vague, None)) else {}
