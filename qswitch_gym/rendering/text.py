"""A slot as plain text."""

import math
from typing import NamedTuple

from ..support.arrays import Ints
from ..switch.description import Switch, purifies, values_of
from ..switch.traffic import can_lose
from ..world.state import State

_WIDTH = 100
_BAR = 10
_ALWAYS_LISTED = 15


def _moment(switch: Switch, state: State, steps: int) -> str:
    """The slot, and the round of it, that the episode's last step played."""
    rounds = switch.swap_rounds
    if rounds == 1 or not steps:
        return f"slot {steps}"
    played = int(state.swap_round[0]) or rounds
    return f"slot {math.ceil((steps - played) / rounds) + 1}, round {played} of {rounds}"


class Events(NamedTuple):
    """Of each edge, in the last step."""

    served: Ints
    lost: Ints


def headline(switch: Switch, state: State, events: Events, steps: int) -> str:
    """The step's totals, in a line."""
    line = f"{_moment(switch, state, steps)}   waiting {state.queues.sum()}"
    line += f"   served {events.served.sum()}"
    if can_lose(switch):
        line += f"   lost {events.lost.sum()}"
    if switch.shared_memories:
        line += f"   pool {state.stock.sum()}/{switch.shared_memories}"
    return line


def age_labels(state: State, node: int) -> list[str]:
    """Each stored entanglement's age, with a mark for each round of purification."""
    labels = [str(age) for age in state.ages[node, : state.stock[node]]]
    if not state.purity.size:
        return labels
    rounds = state.purity["rounds"][node]
    return [label + "'" * rounds[place] for place, label in enumerate(labels)]


def queue_label(switch: Switch, state: State, edge: int) -> str:
    """The queue's length, with its limit, and with its oldest request's wait and deadline."""
    label = str(state.queues[edge])
    if (limit := values_of(switch, "queue_limit")[edge]) < math.inf:
        label += f"/{limit:.0f}"
    if (deadline := values_of(switch, "deadline")[edge]) < math.inf and state.queues[edge]:
        label += f" wait {state.waits[edge]}/{deadline:.0f}"
    return label


def describe(switch: Switch, state: State, events: Events, allotment: Ints, steps: int) -> str:
    """The buffers and the queues after so many steps."""
    is_allotted = switch.shared_memories and steps and not state.swap_round.any()
    is_large = len(switch.edges) > _ALWAYS_LISTED
    lines = [
        headline(switch, state, events, steps),
        "buffers (' for each round of purification)" if purifies(switch) else "buffers",
        *_grid(_buffers(switch, state, allotment if is_allotted else None)),
        "requests (* just served" + ("; empty queues left out)" if is_large else ")"),
        *_grid(_queues(switch, state, events, with_idle=not is_large)),
    ]
    return "\n".join(lines) + "\n"


def _buffers(switch: Switch, state: State, allotment: Ints | None) -> list[str]:
    name_width = max(len(str(node)) for node in switch.nodes)
    texts = []
    for place, (node, size) in enumerate(zip(switch.nodes, switch.buffer_size, strict=True)):
        held = state.stock[place]
        cells = min(size, _BAR)
        bar = ("#" * math.ceil(held * cells / size)).ljust(cells, ".")
        text = f"{node!s:>{name_width}} [{bar}] {held}/{size}"
        if allotment is not None:
            text += f" allotted {allotment[place]}"
        if ages := age_labels(state, place)[:_BAR]:
            text += f" age {','.join(ages)}"
        texts.append(text)
    return texts


def _queues(switch: Switch, state: State, events: Events, with_idle: bool) -> list[str]:
    served, lost = events
    texts = []
    for place, edge in enumerate(switch.edges):
        text = f"{'-'.join(map(str, edge))}: {queue_label(switch, state, place)}"
        if lost[place]:
            text += f" lost {lost[place]}"
        if served[place]:
            text += " *"
        if switch.has_ages and (fidelity := state.quality["fidelity"][place]):
            text += f" F={fidelity:.3f}"
        if state.queues[place] or served[place] or lost[place] or with_idle:
            texts.append(text)
    return texts


def _grid(cells: list[str]) -> list[str]:
    width = max(map(len, cells), default=0) + 3
    across = max(1, _WIDTH // width)
    rows = (cells[start : start + across] for start in range(0, len(cells), across))
    return ["  " + "".join(cell.ljust(width) for cell in row).rstrip() for row in rows]
