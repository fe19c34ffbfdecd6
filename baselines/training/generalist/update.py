"""One pass over a round: the critic learns its returns, and the agent what its trials gained."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from .experience import Round
from .muon import Muon
from .network import Network
from .samples import Joined
from .settings import TWINS, Settings
from .trials import Step

_BID_WEIGHT = 3.0  # of a trial of an allotment, which gains less than one of an edge
_MUON_RATE = 1.7  # times that of Adam
_GREATEST_GAIN = 1.0  # that one trial counts with


class Optimisers:
    """Muon for the square layers, on which it learns much sooner, and Adam for the rest."""

    def __init__(self, *networks: Network) -> None:
        named = [pair for network in networks for pair in network.named_parameters()]
        square = {id(part) for name, part in named if "layer" in name and part.ndim == 2}
        self.muon = Muon([part for _, part in named if id(part) in square])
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
        self.muon.descend()
        self.adam.step()


class Outcomes(NamedTuple):
    """What the critic learns from: tensors of (rows, steps, twins, ...)."""

    nodes: Tensor
    edges: Tensor
    scales: Tensor
    returns: Tensor


class Trials(NamedTuple):
    """What the agent learns from: tensors of (rows, steps, ...). The last four are of the pools."""

    nodes: Tensor
    edges: Tensor
    rivals: Tensor
    gains: Tensor
    served: Tensor
    service: Tensor
    bid_moves: Tensor
    bids_lowered: Tensor
    bid_gains: Tensor


def outcomes_of(played: Round, joined: Joined) -> Outcomes:
    """All of a round's."""
    arrays = (
        joined.of_nodes(played.steps.after_nodes),
        joined.of_edges(played.steps.after_edges),
        joined.of_edges(played.scales / played.units),
        joined.of_edges(played.returns / played.units),
    )
    return Outcomes(*map(torch.from_numpy, arrays))


def trials_of(played: Round, joined: Joined) -> Trials:
    """All of a round's, which are the first twins'."""
    steps = Step._make(part[:, ::TWINS] for part in played.steps)
    units = played.units[:, ::TWINS]
    arrays = (
        joined.of_nodes(steps.node_inputs),
        joined.of_edges(steps.edge_inputs),
        joined.of_edges(steps.rivals),
        joined.of_edges(steps.gains / units),
        joined.of_edges(steps.own_served),
        joined.of_nodes(steps.service, joined.pooled_nodes),
        joined.of_nodes(steps.bid_moves, joined.pooled_nodes),
        joined.of_pools(steps.bids_lowered),
        joined.of_pools(_BID_WEIGHT * steps.bid_gains / units),
    )
    return Trials(*(torch.from_numpy(each[:, :, 0]) for each in arrays))


def update(
    agent: Network,
    critic: Network,
    optimisers: Optimisers,
    played: Round,
    settings: Settings,
    rng: np.random.Generator,
) -> None:
    """Each minibatch has some steps of every episode."""
    joined = Joined(played.graphs)
    outcomes = outcomes_of(played, joined)
    trials = trials_of(played, joined)
    shuffled = torch.from_numpy(rng.permutation(settings.round_steps))
    for chosen in shuffled.tensor_split(settings.minibatches):
        some_outcomes = Outcomes(*(part.index_select(1, chosen) for part in outcomes))
        some_trials = Trials(*(part.index_select(1, chosen) for part in trials))
        error = _error(critic, joined, some_outcomes, settings.level_weight)
        optimisers.descend(error + _regret(agent, joined, some_trials))


def _error(critic: Network, joined: Joined, some: Outcomes, level_weight: float) -> Tensor:
    """Each edge's error counts, and so does their sum, on which a choice rests."""
    outputs, _, _ = critic(joined.links, some.nodes.flatten(1, 2), some.edges.flatten(1, 2))
    errors = outputs.view_as(some.scales) * some.scales - some.returns
    sums = torch.zeros(joined.episodes, *errors.shape[1:])
    sums = sums.index_add(0, torch.from_numpy(joined.edge_episodes), errors)
    error: Tensor = _squares(torch.cat([errors, sums]), level_weight) / errors.numel()
    return error


def _squares(errors: Tensor, level_weight: float) -> Tensor:
    """Only differences of values decide anything, and those of twins are free of most luck."""
    shared = errors.mean(dim=2, keepdim=True)
    return (errors - shared).square().sum() / TWINS + level_weight * shared.square().sum()


def _regret(agent: Network, joined: Joined, some: Trials) -> Tensor:
    scores, nodes, edges = agent(joined.links, some.nodes, some.edges)
    rivals = torch.arange(len(scores))[:, None] + some.rivals
    total = _misses(scores - scores.gather(0, rivals) * (some.rivals != 0), some.gains)
    if joined.pooled_nodes:
        pooled = slice(joined.pooled_edges)
        hidden = nodes[: joined.pooled_nodes], edges[pooled]
        levels = agent.bid_levels(joined.pooled_links, *hidden, some.service, some.served[pooled])
        moved = (levels[:, :, None] * some.bid_moves).sum(dim=-1)
        margins = (-some.bids_lowered).index_add(0, torch.from_numpy(joined.pool_of), moved)
        total = total + _misses(margins, some.bid_gains)
    return total / some.gains.numel()


def _misses(margins: Tensor, gains: Tensor) -> Tensor:
    """A smooth bound on the gains that are missed. It is least if a margin has its gain's sign."""
    bounds: Tensor = gains.abs().clamp(max=_GREATEST_GAIN) * softplus(-gains.sign() * margins)
    return bounds.sum()
