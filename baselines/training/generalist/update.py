"""One pass over a round: the critic learns its returns, and the agent what its trials gained."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from qswitch_gym.support.arrays import Array

from .experience import Round
from .network import Network
from .samples import Joined
from .settings import Settings

_MUON_RATE = 1.7  # times that of Adam
_GREATEST_GAIN = 1.0  # that one trial counts with


class Optimisers:
    """Muon for the square layers, on which it learns much sooner, and Adam for the rest."""

    def __init__(self, *networks: Network) -> None:
        named = [pair for network in networks for pair in network.named_parameters()]
        square = {id(part) for name, part in named if "layer" in name and part.ndim == 2}
        self.muon = torch.optim.Muon(
            [part for _, part in named if id(part) in square], weight_decay=0
        )
        self.adam = torch.optim.Adam(
            [part for _, part in named if id(part) not in square], fused=True
        )

    def set_rate(self, rate: float) -> None:
        self.adam.param_groups[0]["lr"] = rate
        self.muon.param_groups[0]["lr"] = _MUON_RATE * rate

    def descend(self, loss: Tensor) -> None:
        self.muon.zero_grad()
        self.adam.zero_grad()
        loss.backward()
        self.muon.step()
        self.adam.step()


class Samples(NamedTuple):
    """Tensors of (rows, samples, ...). The last six are of the nodes with a pool."""

    after_nodes: Tensor
    after_edges: Tensor
    returns: Tensor
    node_inputs: Tensor
    edge_inputs: Tensor
    rivals: Tensor
    gains: Tensor
    served: Tensor
    service: Tensor
    bid_levels: Tensor
    bid_rivals: Tensor
    rival_levels: Tensor
    bids_lowered: Tensor
    bid_gains: Tensor


def samples_of(played: Round, joined: Joined) -> Samples:
    """All of a round's."""
    steps = played.steps
    bids = joined.of_nodes(steps.bids, joined.pooled_nodes)
    arrays: list[Array] = [
        joined.of_nodes(steps.after_nodes),
        joined.of_edges(steps.after_edges),
        joined.of_edges(played.returns),
        joined.of_nodes(steps.node_inputs),
        joined.of_edges(steps.edge_inputs),
        joined.of_edges(steps.rivals),
        joined.of_edges(steps.gains),
        joined.of_edges(steps.own_served),
        joined.of_nodes(steps.service, joined.pooled_nodes),
        *(bids[name].copy() for name in ("level", "rival", "rival_level", "lowered", "gain")),
    ]
    return Samples(*(torch.from_numpy(each).flatten(1, 2) for each in arrays))


def update(
    agent: Network,
    critic: Network,
    optimisers: Optimisers,
    played: Round,
    settings: Settings,
    rng: np.random.Generator,
) -> None:
    """Each minibatch has some samples of every episode."""
    joined = Joined(played.graphs)
    samples = samples_of(played, joined)
    shuffled = torch.from_numpy(rng.permutation(samples.returns.shape[1]))
    for chosen in shuffled.tensor_split(settings.minibatches):
        some = Samples(*(part.index_select(1, chosen) for part in samples))
        values, _, _ = critic(joined.links, some.after_nodes, some.after_edges)
        # The agent's targets have no noise, so half of the samples do for it.
        half = Samples(*(part[:, : (len(chosen) + 1) // 2].contiguous() for part in some))
        optimisers.descend((values - some.returns).square().mean() + _regret(agent, joined, half))


def _regret(agent: Network, joined: Joined, some: Samples) -> Tensor:
    scores, nodes, edges = agent(joined.links, some.node_inputs, some.edge_inputs)
    to_beat = scores.gather(0, _rows_of(some.rivals)) * (some.rivals != 0)
    total = _misses(scores - to_beat, some.gains)
    if joined.pooled_nodes:
        pooled = slice(joined.pooled_edges)
        hidden = nodes[: joined.pooled_nodes], edges[pooled]
        levels = agent.bid_levels(joined.pooled_links, *hidden, some.service, some.served[pooled])
        samples = torch.arange(levels.shape[1])
        bids = levels.gather(-1, some.bid_levels[..., None])[..., 0] - some.bids_lowered
        to_beat = levels[_rows_of(some.bid_rivals), samples, some.rival_levels]
        total = total + _misses(bids - to_beat, some.bid_gains)
    return total / some.gains.numel()


def _rows_of(rivals: Tensor) -> Tensor:
    return torch.arange(len(rivals))[:, None] + rivals


def _misses(margins: Tensor, gains: Tensor) -> Tensor:
    """A smooth bound on the gains that are missed. It is least if a margin has its gain's sign."""
    bounds: Tensor = gains.abs().clamp(max=_GREATEST_GAIN) * softplus(-gains.sign() * margins)
    return bounds.sum()
