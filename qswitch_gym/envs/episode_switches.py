"""Which switch each copy runs, now and from its next reset."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..files import SwitchLike, load_switch
from ..support.errors import InputError
from ..switch.derived import shape_differences
from ..switch.description import Switch

Sampler = Callable[[np.random.Generator], SwitchLike]
Source = SwitchLike | Sampler


def first_switch(source: Source) -> Switch:
    """The switch that fixes an env's spaces."""
    return load_switch(source(np.random.default_rng(0)) if callable(source) else source)


class EpisodeSwitches:
    """All switches have the shape of the first, since the env's spaces cannot change."""

    def __init__(self, source: Source, first: Switch, copies: int) -> None:
        self.running = [first] * copies
        self._first = first
        self._sources: list[Any] = [source if callable(source) else first] * copies
        self._episodes = np.zeros(copies, np.int64)
        self.settled = not callable(source)  # no reset will change a switch

    def checked(self, source: Source) -> Switch | Sampler:
        """The switch, if it has the env's shape. A function is checked at each draw."""
        if callable(source):
            return source
        switch = load_switch(source)
        differences = shape_differences(self._first, switch)
        if not differences and switch.arrivals != self._first.arrivals:
            differences = "arrivals"
        if differences:
            raise InputError(
                f"switch {switch.name!r} differs from the env's in {differences}; an env keeps "
                "its spaces, so make a new env for it"
            )
        return switch

    def assign(self, source: Source, copies: Iterable[int]) -> None:
        """These copies take their switch from ``source`` at each later reset."""
        checked = self.checked(source)
        for copy in copies:
            self._sources[copy] = checked
        self.settled = False

    def restart(self, copies: Iterable[int]) -> None:
        """These copies have new seeds, which fix their switches too."""
        self._episodes[list(copies)] = 0

    def renew(self, copies: Iterable[int], keys: Any) -> None:
        """Start an episode of these copies."""
        for copy in copies:
            source = self._sources[copy]
            if callable(source):
                rng = np.random.default_rng([int(keys[copy]), int(self._episodes[copy])])
                source = self.checked(load_switch(source(rng)))
                self._episodes[copy] += 1
            self.running[copy] = source
        pairs = zip(self.running, self._sources, strict=True)
        self.settled = all(running is source for running, source in pairs)
