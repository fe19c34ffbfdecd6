"""The network of ``learned/graph.py`` in torch, for switches padded to one complete graph."""

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from ...training.random_switches import MOST_NODES
from ..agents.graph import WIDTH, layer_shapes
from ..agents.graph_features import LINK_FEATURES, NODE_FEATURES, RELATIVE, SCALE, SHARE
from .graph_env import ENDS, MATCHINGS

_CRITIC_WIDTH = 16
_VALUE_SCALE = 5.0  # the critic must move faster than the actor
_SHARPNESS = 10.0  # logits for each unit of score

# Links are sorted by their own node, so that pooling is a reshape.
_ORDER = torch.from_numpy(ENDS.ravel().argsort(kind="stable"))
_OTHER = torch.from_numpy(ENDS[:, ::-1].ravel())[_ORDER]
_MEMBERS = torch.from_numpy(MATCHINGS.repeat(2, axis=1)).float().T[_ORDER]


def _split(observed: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Node features; link features as [copy, node, partner]; which links exist."""
    nodes, links, present = observed.split(
        [MOST_NODES * NODE_FEATURES, ENDS.size * LINK_FEATURES, ENDS.size], dim=1
    )
    shape = (len(observed), MOST_NODES, MOST_NODES - 1, -1)
    return (
        nodes.reshape(len(observed), MOST_NODES, -1),
        links.reshape(len(observed), ENDS.size, -1)[:, _ORDER].reshape(shape),
        present[:, _ORDER].reshape(shape),
    )


def _messages(ends: nn.Module, link: nn.Module, nodes: Tensor, links: Tensor) -> Tensor:
    own, other = ends(nodes).chunk(2, dim=-1)
    partners = other.index_select(1, _OTHER).reshape(*links.shape[:3], -1)
    return torch.relu(link(links) + own[:, :, None] + partners)


def _gather(layers: nn.ModuleDict, nodes: Tensor, links: Tensor, present: Tensor) -> Tensor:
    messages = _messages(layers["gather_ends"], layers["gather_link"], nodes, links)
    largest = (messages * present).amax(dim=2)
    weighted = (messages * links[..., SHARE, None]).sum(dim=2)
    return torch.relu(layers["combine"](torch.cat([nodes, largest, weighted], dim=-1)))


class _Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        actor = layer_shapes(WIDTH)
        critic = layer_shapes(_CRITIC_WIDTH)
        self.actor = nn.ModuleDict({name: nn.Linear(*shape) for name, shape in actor.items()})
        gathering = ("gather_ends", "gather_link", "combine")
        self.critic = nn.ModuleDict({name: nn.Linear(*critic[name]) for name in gathering})
        self.value = nn.Sequential(nn.Linear(2 * _CRITIC_WIDTH, 64), nn.ReLU(), nn.Linear(64, 1))

    def forward(self, observed: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(observed), self.forward_critic(observed)

    def forward_actor(self, observed: Tensor) -> Tensor:
        nodes, links, present = _split(observed)
        hidden = _gather(self.actor, nodes, links, present)
        layers = self.actor
        messages = _messages(layers["score_ends"], layers["score_link"], hidden, links)
        relative_halves = layers["out"](messages)[..., 0] + links[..., RELATIVE] / 2
        halves = relative_halves / nodes[..., SCALE, None]  # of each edge's score
        # The same sharpness at any backlog: scores grow with the longest queue.
        unit = nodes[..., SCALE].amin(dim=1, keepdim=True).sqrt()
        logits: Tensor = _SHARPNESS * unit * (halves.flatten(1) @ _MEMBERS)
        return logits

    def forward_critic(self, observed: Tensor) -> Tensor:
        nodes, links, present = _split(observed)
        hidden = _gather(self.critic, nodes, links, present) * present.amax(dim=2)
        pooled = [hidden.sum(dim=1), (hidden / nodes[..., SCALE, None]).sum(dim=1)]
        value: Tensor = _VALUE_SCALE * self.value(torch.cat(pooled, dim=1) / MOST_NODES)
        return value


class GraphPolicy(MaskableActorCriticPolicy):
    @property
    def network(self) -> _Network:
        assert isinstance(self.mlp_extractor, _Network)
        return self.mlp_extractor

    def _build(self, lr_schedule: Schedule) -> None:
        self.add_module("mlp_extractor", _Network())
        self.add_module("action_net", nn.Identity())
        self.add_module("value_net", nn.Identity())
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-5)
