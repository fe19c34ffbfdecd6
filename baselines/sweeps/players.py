"""The policies of a sweep: each is named, parsed and frozen here, once."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from qswitch_gym import InputError
from qswitch_gym.support.errors import show
from qswitch_gym.switch.by_label import is_labelled

from ..loading import specs
from ..loading.snapshots import ObjectSnapshot, TextSnapshot, snapshot_of


class Player(NamedTuple):
    name: str
    source: str | None  # the text that it was given as
    built_in: str | None  # its name among the built-in policies
    foreign: bool  # a user's own code or model, rather than a built-in policy or one of our agents
    snapshot: TextSnapshot | ObjectSnapshot
    only: list[str] | None = None  # the scenarios that it plays, if not all

    def plays(self, scenario: str) -> bool:
        return self.only is None or scenario in self.only

    @property
    def has_fixed_frames(self) -> bool:
        """Then it has no guarantee, since the paper's proof needs frames that grow."""
        options = specs.parse(self.source).options if self.built_in and self.source else {}
        return options.get("frame", "adaptive") != "adaptive"

    @property
    def solved_for_one_load(self) -> bool:
        """Then its seeds share the long solve, and it has no stability limit."""
        return self.built_in == "optimal"


def new_players(policies: Any) -> list[Player]:
    """From one policy, a list of them, or a dict of them by title."""
    if isinstance(policies, Mapping) or is_labelled(policies):
        named = dict(policies.items())
        labels = list(map(str, named))
        given = listed("policies", list(named.values()))
    else:
        given = listed("policies", policies)
        labels = list(map(specs.label, given))
    return list(map(_player, distinct(labels), given))


def _player(name: str, given: Any) -> Player:
    text = text_of(given)
    if text is None:
        wrapper = given.wrapper if isinstance(given, specs.Wrapped) else None
        return Player(name, None, wrapper, True, snapshot_of(given))
    spec = specs.parse(text)
    built_in = spec.home if spec.kind == "name" else None
    is_foreign = any(part.kind not in ("name", "agent") for part in specs.parts_of(spec))
    return Player(name, text, built_in, is_foreign, snapshot_of(spec))


def any_foreign(players: Iterable[Player]) -> bool:
    """Whether any is a user's own code or model."""
    return any(player.foreign for player in players)


def text_of(given: Any) -> str | None:
    """A name or a path as text; None for anything else."""
    return str(os.fspath(given)) if isinstance(given, str | os.PathLike) else None


def listed(field: str, given: Any) -> list[Any]:
    """One thing or several, as a list that is not empty."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not items:
        raise InputError(f"{field} is {show(given)}; it needs at least one entry")
    return items


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with (2), (3) and so on after those that repeat."""
    taken: list[str] = []
    for name in names:
        candidates = (name if n == 1 else f"{name} ({n})" for n in range(1, len(names) + 2))
        taken.append(next(candidate for candidate in candidates if candidate not in taken))
    return taken
