"""A slot as plain text."""

from ..support.arrays import Ints
from ..switch.description import Switch
from ..world.state import State

_WIDTH = 100
_BAR = 10
_ALWAYS_LISTED = 15


def headline(queues: Ints, served: Ints, slot: int) -> str:
    return f"slot {slot}   waiting {queues.sum()}   served {served.sum()}"


def describe(switch: Switch, state: State, served: Ints, slot: int) -> str:
    buffers, queues = [], state.queues
    pad = max(len(str(node)) for node in switch.nodes)
    for node, held, size, ages in zip(
        switch.nodes, state.stock, switch.buffer_size, state.ages, strict=True
    ):
        cells = min(size, _BAR)
        filled = -(-held * cells // size)
        buffers.append(f"{node!s:>{pad}} [{'#' * filled}{'.' * (cells - filled)}] {held}/{size}")
        if shown := ages[:held][:_BAR].tolist():
            buffers[-1] += f" age {','.join(map(str, shown))}"
    sparse = len(switch.edges) > _ALWAYS_LISTED
    fidelities = state.quality["fidelity"] if switch.has_ages else 0 * queues
    requests = [
        f"{'-'.join(map(str, edge))}: {waiting}{' *' * done}" + (f" F={now:.3f}" if now else "")
        for edge, waiting, done, now in zip(switch.edges, queues, served, fidelities, strict=True)
        if waiting or done or not sparse
    ]
    legend = "requests (* just served" + ("; empty queues left out)" if sparse else ")")
    lines = [headline(queues, served, slot), "buffers", *_grid(buffers), legend, *_grid(requests)]
    return "\n".join(lines) + "\n"


def _grid(cells: list[str]) -> list[str]:
    width = max(map(len, cells), default=0) + 3
    across = max(1, _WIDTH // width)
    rows = (cells[start : start + across] for start in range(0, len(cells), across))
    return ["  " + "".join(cell.ljust(width) for cell in row).rstrip() for row in rows]
