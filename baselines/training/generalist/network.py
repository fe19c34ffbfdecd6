"""The network of ``learned.generalist.network``, in torch.

The switches of a round lie side by side as one graph. Tensors are laid out as (edges or nodes,
samples, features), so that passing messages is one product with a sparse matrix.
"""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn

from qswitch_gym.support.arrays import Array

from ...learned.generalist.network import POOL_LAYERS, shapes_of
from ...learned.lanes import affine
from ..torch_tools import export_layers

_FIRST_SCORE = 1.5  # so that an untrained agent serves what it can
_CRITIC = "critic_"  # in front of the names of its weights


class Passing(NamedTuple):
    """A sparse matrix, with its transpose for the gradient."""

    forwards: Tensor
    backwards: Tensor


class Links(NamedTuple):
    to_edges: Passing
    to_nodes: Passing


def passing(matrix: Any) -> Passing:
    """From a matrix of SciPy's."""
    return Passing(_in_torch(matrix), _in_torch(matrix.T))


def _in_torch(matrix: Any) -> Tensor:
    rows = sparse.csr_array(matrix, dtype=np.float32)
    starts, columns, values = map(torch.from_numpy, (rows.indptr, rows.indices, rows.data))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
        return torch.sparse_csr_tensor(
            starts, columns, values, size=rows.shape, check_invariants=False
        )


class _Gather(torch.autograd.Function):
    """Each row, plus the weighted sum of its neighbours' rows. Torch's own gradient is slow."""

    @staticmethod
    def forward(context: Any, own: Tensor, neighbours: Tensor, matrix: Passing) -> Tensor:
        context.matrix = matrix.backwards
        return torch.addmm(own.flatten(1), matrix.forwards, neighbours.flatten(1)).view_as(own)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, None]:
        (gradient,) = gradients
        passed = context.matrix @ gradient.flatten(1)
        return gradient, passed.unflatten(1, gradient.shape[1:]), None


class _Affine(torch.autograd.Function):
    """A linear layer through the agent's own products, which are quicker on so narrow a matrix."""

    @staticmethod
    def forward(context: Any, inputs: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        rows = inputs.flatten(0, 1)
        context.save_for_backward(rows, weight)
        return _product(rows, weight.T, bias).view(*inputs.shape[:2], -1)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor | None, Tensor, Tensor]:
        rows, weight = context.saved_tensors
        gradient = gradients[0].flatten(0, 1)
        zeros = torch.zeros(weight.shape[1])
        of_inputs = None
        if context.needs_input_grad[0]:
            of_inputs = _product(gradient, weight, zeros).unflatten(0, gradients[0].shape[:2])
        return of_inputs, _product(gradient.T, rows, zeros), gradient.sum(0)


def _product(rows: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    out = torch.empty(len(rows), weight.shape[1])
    affine(*(each.detach().numpy() for each in (rows, weight.contiguous(), bias, out)))
    return out


def _highest(of_edges: Tensor, to_nodes: Tensor) -> Tensor:
    """For each node, the highest of its edges' values, or 0 if it has no edge."""
    degrees = to_nodes.crow_indices().diff()
    of_links = of_edges[to_nodes.col_indices()]
    owners = torch.arange(len(degrees)).repeat_interleave(degrees)
    places = owners[:, None, None].expand_as(of_links)
    zeros = torch.zeros(len(degrees), *of_edges.shape[1:])
    return zeros.scatter_reduce(0, places, of_links, "amax", include_self=False)


_gather: Any = _Gather.apply
_affine: Any = _Affine.apply


class Network(nn.Module):
    def __init__(self, width: int, layers: int, first_output: float) -> None:
        super().__init__()
        self._layers = layers
        shapes = shapes_of(width, layers)
        self.parts = nn.ModuleDict({name: nn.Linear(*shape) for name, shape in shapes.items()})
        with torch.no_grad():
            for name in ("edge_output", "node_output", "edge_bid"):
                self.get_parameter(f"parts.{name}.weight").mul_(0.1)
            self.get_parameter("parts.edge_output.bias")[:] = first_output
            self.get_parameter("parts.node_output.bias")[:] = torch.tensor([2.0, 1.0, 0.0, -1.0])

    def forward(self, links: Links, nodes: Tensor, edges: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each edge's outputs, and the hidden features of the nodes and of the edges."""
        nodes = self._layer("node_input", nodes)
        edges = self._layer("edge_input", edges)
        nodes, edges = self._run(range(self._layers), links, nodes, edges)
        return self.parts["edge_output"](edges)[..., 0], nodes, edges

    def bid_levels(
        self, links: Links, nodes: Tensor, edges: Tensor, service: Tensor, served: Tensor
    ) -> Tensor:
        """Each node's, from the hidden features and the matching."""
        nodes = nodes + self.parts["node_service"](service)
        edges = edges + self.parts["edge_service"](served[..., None])
        for_a_pool = range(self._layers, self._layers + POOL_LAYERS)
        nodes, edges = self._run(for_a_pool, links, nodes, edges)
        own: Tensor = self.parts["node_output"](nodes)
        return own + _highest(self.parts["edge_bid"](edges), links.to_nodes.forwards)

    def _run(
        self, layers: range, links: Links, nodes: Tensor, edges: Tensor
    ) -> tuple[Tensor, Tensor]:
        for turn, place in enumerate(layers):
            name = f"layer{place}"
            if turn % 2 == 0:
                edges = edges + self._layer(name, _gather(edges, nodes, links.to_edges))
            else:
                nodes = nodes + self._layer(name, _gather(nodes, edges, links.to_nodes))
        return nodes, edges

    def _layer(self, name: str, inputs: Tensor) -> Tensor:
        layer = self.parts[name]
        outputs: Tensor = _affine(inputs, layer.weight, layer.bias)
        return outputs.relu()

    def weights(self) -> dict[str, Array]:
        return export_layers(self.parts.items())

    def load(self, weights: Mapping[str, Array]) -> None:
        self.parts.load_state_dict({name: torch.tensor(weights[name].T) for name in weights})


class Networks(nn.Module):
    """The agent and its critic. The critic's weights are stored too, so that training can go on."""

    def __init__(self, width: int, layers: int) -> None:
        super().__init__()
        self.agent = Network(width, layers, _FIRST_SCORE)
        self.critic = Network(width, layers, 0.0)

    def weights(self) -> dict[str, Array]:
        of_critic = {_CRITIC + name: array for name, array in self.critic.weights().items()}
        return self.agent.weights() | of_critic

    def load(self, weights: Mapping[str, Array]) -> None:
        names = self.agent.weights().keys()
        self.agent.load({name: weights[name] for name in names})
        self.critic.load({name: weights[_CRITIC + name] for name in names})
