"""Which switch each copy runs, now and from its next reset."""

import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..files import SwitchLike, load_switch
from ..support.errors import InputError
from ..switch.derived import shape_differences
from ..switch.description import Switch

Sampler = Callable[[np.random.Generator], SwitchLike]
Source = SwitchLike | Sampler


class First(NamedTuple):
    switch: Switch  # which fixes the env's spaces, and runs until the first reset
    is_due: bool = False  # whether a function gave it without chance, and so for the first episode


def first_of(source: Source) -> First:
    """A function that does not use its generator may go through a list, so its draw is kept."""
    if not callable(source):
        return First(load_switch(source))
    rng = np.random.default_rng(0)
    before = rng.bit_generator.state
    return First(load_switch(source(rng)), is_due=rng.bit_generator.state == before)


def require_alike(first: Switch, switch: Switch) -> None:
    """Raise unless the switch has the shape of the env's first."""
    differences = shape_differences(first, switch)
    if not differences and switch.arrivals != first.arrivals:
        differences = "arrivals"
    if differences:
        raise InputError(
            f"switch {switch.name!r} differs from the env's in {differences}; an env keeps "
            "its spaces, so make a new env for it, or use QuantumSwitch-Any-v0"
        )


class EpisodeSwitches:
    """An env's spaces cannot change, so ``require_fit`` refuses a switch that needs others."""

    def __init__(
        self, source: Source, first: First, copies: int, require_fit: Callable[[Switch], None]
    ) -> None:
        self.running = [first.switch] * copies
        self._due = [first.switch] * first.is_due
        self._require_fit = require_fit
        self._sources: list[Any] = [source if callable(source) else first.switch] * copies
        self._episodes = np.zeros(copies, np.int64)
        self.settled = not callable(source)  # no reset will change a switch

    def checked(self, source: Source) -> Switch | Sampler:
        """The switch, if it fits the env. A function is checked at each draw."""
        if callable(source):
            return source
        switch = load_switch(source)
        self._require_fit(switch)
        return switch

    def assign(self, source: Source, copies: Iterable[int]) -> None:
        """These copies take their switch from ``source`` at each later reset."""
        checked = self.checked(source)
        for copy in copies:
            self._sources[copy] = checked
        self.settled = False
        self._due.clear()

    def restart(self, copies: Iterable[int]) -> None:
        """These copies have new seeds, which fix their switches too."""
        for copy in copies:
            self._episodes[copy] = 0

    def renew(self, copies: Iterable[int], keys: Any) -> None:
        """Start an episode of these copies."""
        drawn = {copy: self._next_switch(copy, keys[copy]) for copy in copies}
        for copy, switch in drawn.items():  # only once none was refused
            self.running[copy] = switch
            self._episodes[copy] += callable(self._sources[copy])
        self.settled = all(map(operator.is_, self.running, self._sources))

    def run_once(self, switches: dict[int, Switch]) -> bool:
        """These copies run these switches until their next reset. False if they all do already."""
        new = {copy: own for copy, own in switches.items() if own is not self.running[copy]}
        new = {copy: own for copy, own in new.items() if own != self.running[copy]}
        for switch in {id(own): own for own in new.values()}.values():
            self._require_fit(switch)
        for copy, switch in new.items():
            self.running[copy] = switch
            self.settled = False
        return bool(new)

    def _next_switch(self, copy: int, key: int) -> Switch:
        source = self._sources[copy]
        if self._due:
            return self._due.pop()
        if callable(source):
            source = load_switch(
                source(np.random.default_rng([int(key), int(self._episodes[copy])]))
            )
            self._require_fit(source)
        switch: Switch = source
        return switch
