"""Runs an ``afterstate`` agent: it takes the action whose state just after service costs least.

That state follows from the observation and the action, with no chance in between. So one network
for its cost-to-go serves all actions, and their differences carry no noise of arrivals:

    cost = a fixed quadratic of the queues  +  scale(backlog) · network(features)

With shared memories the network has further outputs, from which each allotment gets its own cost.
The agent reads the graph and the buffers' sizes, and no rate.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qswitch_gym import Switch, TooLargeError
from qswitch_gym.envs.actions import indexed_matchings
from qswitch_gym.envs.features import Singles
from qswitch_gym.support.arrays import Array, Flags, Ints
from qswitch_gym.support.compiling import inlined, kernel, vectorised
from qswitch_gym.switch.derived import members
from qswitch_gym.switch.description import purifies
from qswitch_gym.world.serving import can_serve
from qswitch_gym.world.state import State

from ...core.chain import listed_allotments, nodes_of
from ...core.compiled import Allotter, CompiledPolicy
from ...learned.layers import Layer, affine, take_layers
from ...learned.mlp import LAYERS

WIDTH = 64
LONGEST = 100.0  # a greater backlog is scaled down to this, so only its proportions show
_MOST_ALLOTMENTS = 2_000
_ALLOTMENT_SCALE = 0.2  # allotments differ by less than states do


class Layout(NamedTuple):
    """What the features depend on."""

    table: Flags
    uses: Ints  # [matching, node]
    buffer_size: Ints
    shown: int  # the memories of each node whose ages are features
    picks_oldest: bool
    with_rounds: bool

    @property
    def inputs(self) -> int:
        nodes = len(self.buffer_size) * (2 + self.shown * (1 + self.with_rounds))
        return int(nodes + 3 * self.table.shape[1] + 1)


def layout_of(switch: Switch) -> Layout:
    """That of an agent for this switch."""
    table = indexed_matchings(switch)
    return Layout(
        table=table,
        uses=table @ switch.incidence,
        buffer_size=switch.buffer_size.copy(),
        shown=min(3, int(switch.buffer_size.max())) if switch.has_ages else 0,
        picks_oldest=switch.pick == "oldest",
        with_rounds=purifies(switch),
    )


def allotment_heads(switch: Switch) -> tuple[Ints, Singles]:
    """The allotments that use the whole pool, and how each one's cost follows from the outputs.

    After the first output there is one for each node and number of memories, and one for each
    edge, which counts if all its nodes have a memory.
    """
    if not switch.shared_memories:
        return np.zeros((1, 0), np.int64), np.ones((1, 1), np.float32)
    table = listed_allotments(nodes_of(switch), switch.shared_memories, _MOST_ALLOTMENTS, True)
    if table is None:
        raise TooLargeError(
            f"{switch.name} can deal out its shared_memories in more than {_MOST_ALLOTMENTS:,} "
            "ways, too many for afterstate; use graph-es"
        )
    counts = [table[:, [v]] > np.arange(size) for v, size in enumerate(switch.buffer_size)]
    edges = [table[:, group].all(axis=1) for group in members(switch)]
    own = np.column_stack([*counts, *edges]).astype(float)
    heads = np.column_stack([np.ones(len(table)), _ALLOTMENT_SCALE * (own - own.mean(axis=0))])
    return table, np.ascontiguousarray(heads.T, np.float32)


@inlined
def describe(
    layout: Layout, stock: Ints, queues: Ints, ages: Ints, rounds: Ints, row: int, out: Singles
) -> tuple[float, float, float]:
    """Fill in the features after matching ``row``. Returns the backlog, quadratic and scale."""
    place = 0
    for node in range(len(stock)):
        held = stock[node] - layout.uses[row, node]
        first = 0 if layout.picks_oldest else layout.uses[row, node]  # of those that stay
        out[place] = 2 * held / layout.buffer_size[node] - 1
        out[place + 1] = 2 * (held > 0) - 1
        place += 2
        for memory in range(layout.shown):
            out[place] = 8 / (4 + ages[node, first + memory]) if memory < held else 0.0
            place += 1
            if layout.with_rounds:
                out[place] = rounds[node, first + memory] if memory < held else -0.5
                place += 1
    shrink = LONGEST / max(queues.sum(), LONGEST)
    backlog = 0.0
    squares = 0.0
    for edge in range(len(queues)):
        waiting = max(queues[edge] * shrink - layout.table[row, edge], 0.0)
        out[place] = waiting / 6 - 0.5
        out[place + 1] = 2 / (1 + waiting) - 1
        out[place + 2] = layout.table[row, edge]  # its swap may yet fail
        place += 3
        backlog += waiting
        squares += waiting**2
    out[place] = backlog / 15 - 1
    quadratic = (20 * squares + 3 * backlog**2) / (1 + backlog / 100) + 10 * backlog
    return backlog, quadratic, (3 + np.sqrt(backlog)) * (20 + backlog)


class _Network(NamedTuple):
    layout: Layout
    ends: Ints
    allotments: Ints
    chosen: Ints
    rounds: Ints
    features: Singles
    first: Layer
    second: Layer
    output: Layer  # with an output for each allotment


@vectorised
def _cost(memory: _Network) -> None:
    """Run the network on ``features``. The result is in ``output.out``."""
    for layer, inputs in ((memory.first, memory.features), (memory.second, memory.first.out)):
        affine(layer, inputs)
        for unit, value in enumerate(layer.out):
            layer.out[unit] = value * min(max(value + 3, 0), 6) / 6  # Hardswish
    affine(memory.output, memory.second.out)


@kernel
def _cheapest(memory: _Network, state: State, matching: Flags) -> bool:
    """Fill ``matching`` with the cheapest allowed row, and keep its allotment in ``chosen``."""
    table = memory.layout.table
    best = 0
    least = np.inf
    has_choice = len(memory.allotments) > 1
    for edge in range(len(matching)):
        matching[edge] = can_serve(memory.ends, state, edge)
        has_choice |= matching[edge] > 0
    for node in range(len(state.purity)):
        for place in range(state.purity.shape[1]):
            memory.rounds[node, place] = state.purity[node, place].rounds
    for row in range(len(table) if has_choice else 0):
        allowed = True
        for edge in range(len(matching)):
            allowed &= table[row, edge] <= matching[edge]
        if allowed:
            seen = state.stock, state.queues, state.ages, memory.rounds
            _, quadratic, scale = describe(memory.layout, *seen, row, memory.features)
            _cost(memory)
            head = memory.output.out.argmin()
            cost = quadratic + scale * memory.output.out[head]
            if cost < least:
                best = row
                least = cost
                memory.chosen[0] = head
    for edge in range(len(matching)):
        matching[edge] = table[best, edge]
    return True


@kernel
def _allot(memory: _Network, state: State, matching: Flags, allotment: Ints) -> bool:
    """Fill ``allotment`` with the one that was chosen together with the matching."""
    for node in range(len(allotment)):
        allotment[node] = memory.allotments[memory.chosen[0], node]
    return True


class AfterstateAgent(CompiledPolicy):
    rule = _cheapest

    def __init__(self, switch: Switch, weights: Mapping[str, Array]) -> None:
        super().__init__(switch)
        layout = layout_of(switch)
        allotments, heads = allotment_heads(switch)
        shapes = [(layout.inputs, WIDTH), (WIDTH, WIDTH), (WIDTH, len(heads))]
        first, second, last = take_layers(weights, dict(zip(LAYERS, shapes, strict=True)))
        self.memory = _Network(
            layout=layout,
            ends=switch.endpoints.copy(),
            allotments=allotments,
            chosen=np.zeros(1, np.int64),
            rounds=np.zeros((len(switch.nodes), int(switch.buffer_size.max())), np.int64),
            features=np.zeros(layout.inputs, np.float32),
            first=first,
            second=second,
            output=Layer(
                weight=last.weight @ heads,
                bias=last.bias @ heads,
                out=np.zeros(len(allotments), np.float32),
            ),
        )
        if self.allotter:
            self.allotter = Allotter(_allot, self.memory)
