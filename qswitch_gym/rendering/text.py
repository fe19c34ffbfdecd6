"""A slot as plain text."""

from ..support.arrays import Ints
from ..switch.description import Switch, purifies
from ..world.state import State

_WIDTH = 100
_BAR = 10
_ALWAYS_LISTED = 15


def headline(switch: Switch, state: State, served: Ints, slot: int) -> str:
    pool = f"   pool {state.stock.sum()}/{switch.shared_memories}" * bool(switch.shared_memories)
    return f"slot {slot}   waiting {state.queues.sum()}   served {served.sum()}{pool}"


def age_labels(state: State, node: int) -> list[str]:
    """Each stored entanglement's age, with a mark for each round of purification."""
    ages, rounds = state.ages[node, : state.stock[node]], state.purity["rounds"][node]
    return [
        f"{age}" + "'" * (rounds[place] if len(rounds) else 0) for place, age in enumerate(ages)
    ]


def describe(switch: Switch, state: State, served: Ints, allotment: Ints, slot: int) -> str:
    buffers, queues = [], state.queues
    pad = max(len(str(node)) for node in switch.nodes)
    for place, (node, size) in enumerate(zip(switch.nodes, switch.buffer_size, strict=True)):
        cells, held = min(size, _BAR), state.stock[place]
        filled = -(-held * cells // size)
        buffers.append(f"{node!s:>{pad}} [{'#' * filled}{'.' * (cells - filled)}] {held}/{size}")
        if switch.shared_memories and slot:
            buffers[-1] += f" allotted {allotment[place]}"
        if shown := age_labels(state, place)[:_BAR]:
            buffers[-1] += f" age {','.join(shown)}"
    sparse = len(switch.edges) > _ALWAYS_LISTED
    fidelities = state.quality["fidelity"] if switch.has_ages else 0 * queues
    requests = [
        f"{'-'.join(map(str, edge))}: {waiting}{' *' * done}" + (f" F={now:.3f}" if now else "")
        for edge, waiting, done, now in zip(switch.edges, queues, served, fidelities, strict=True)
        if waiting or done or not sparse
    ]
    legend = "requests (* just served" + ("; empty queues left out)" if sparse else ")")
    title = "buffers" + " (' for each round of purification)" * purifies(switch)
    lines = [
        headline(switch, state, served, slot),
        title,
        *_grid(buffers),
        legend,
        *_grid(requests),
    ]
    return "\n".join(lines) + "\n"


def _grid(cells: list[str]) -> list[str]:
    width = max(map(len, cells), default=0) + 3
    across = max(1, _WIDTH // width)
    rows = (cells[start : start + across] for start in range(0, len(cells), across))
    return ["  " + "".join(cell.ljust(width) for cell in row).rstrip() for row in rows]
