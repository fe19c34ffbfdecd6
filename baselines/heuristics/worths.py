"""What ``priced`` works out once about each edge: how rare its chances are, and how needed."""

import numpy as np

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Array, Floats, records
from qswitch_gym.switch.derived import per_round, relative_costs, relative_success, supply_of
from qswitch_gym.switch.description import purifies, values_of
from qswitch_gym.switch.traffic import bounded_edges
from qswitch_gym.world.fidelity import best_werner
from qswitch_gym.world.lifetimes import edge_lives, loss_within

from ..core.chain import chain_of
from ..core.reduction import small_nodes
from ..lp.reference_chain import busy_chance
from .foresight import edges_that_wait_for_purifying, good_enough
from .tuning import Tuning

_RAREST = 0.01
_LEAST_NEED = 0.05
_SETTLING = 2**14  # slots, after which a node has forgotten its start
_TOP_LEVEL = 31  # more memories than this add no readiness
_TURNS = 30  # of the iteration for an edge's own capacity
_EDGE = records(
    [
        ("rarity", "f8"),  # 1 less how often it is ready, beside the edge that is so most often
        ("scale", "f8"),  # its worth is this times the root of its queue and its credit
        ("credit", "f8"),
        ("idle_worth", "f8"),  # while its queue is empty
        ("discount", "f8"),
        ("patience", "f8"),
    ]
)


def edge_traits(switch: Switch, tuning: Tuning) -> Array:
    """A record for each edge."""
    asked = switch.request_rate > 0
    hardware = _members_hardware(switch)
    purified = _purified_shares(per_round(switch)) if purifies(switch) else 1.0
    chances = _readiness(switch, hardware, purified)
    need = _need(switch, hardware, purified)
    if tuning.weighs_need:
        chances = chances**need
    priority = relative_success(switch) ** tuning.success_power
    priority = priority * relative_costs(switch) ** tuning.cost_power

    edges = np.zeros(len(switch.edges), _EDGE)
    edges["rarity"] = 1 - chances
    edges["scale"] = chances**-tuning.favour * need**tuning.need_favour * priority
    edges["credit"] = tuning.head_start * (1 - chances)
    edges["idle_worth"] = tuning.empty_share * edges["scale"] * np.sqrt(edges["credit"]) * asked
    rarest = np.zeros(len(switch.nodes))
    np.maximum.at(rarest, switch.endpoints, (edges["rarity"] * asked)[:, None])
    gap = np.maximum(rarest[switch.endpoints].max(axis=1) - edges["rarity"], 0)
    edges["patience"] = tuning.patience / (1 + tuning.courtesy * gap)
    edges["discount"] = tuning.discount

    # A priced queue needs no credit, and its discount does not fade.
    is_priced = bounded_edges(switch)
    edges["credit"][is_priced] = 0.0
    edges["idle_worth"][is_priced] = 0.0
    edges["patience"][is_priced] = np.inf
    edges["discount"][is_priced] = tuning.priced_discount
    return edges


def _members_hardware(switch: Switch) -> Floats:
    """[edge, member]: the supply and the loss in one round, and the memories."""
    ends = switch.endpoints
    one_round = per_round(switch)
    last_ages = np.minimum(values_of(switch, "cutoff")[ends], edge_lives(switch)[:, None])
    last_ages = (last_ages + 1) * switch.swap_rounds - 1
    losses = loss_within(one_round.decoherence[ends], last_ages)
    return np.stack([supply_of(one_round)[ends], losses, switch.buffer_size[ends]], axis=-1)


def _is_padding(switch: Switch) -> Array:
    return np.arange(switch.endpoints.shape[1]) >= switch.edge_sizes[:, None]


def _purified_shares(switch: Switch) -> Floats:
    """For each edge, how often its purifying nodes' stock is good enough, if they are left idle."""
    shares = np.ones(len(switch.edges))
    nodes = small_nodes(switch)
    best = best_werner(switch)
    for edge in edges_that_wait_for_purifying(switch):
        ends = switch.endpoints[edge, : switch.edge_sizes[edge]]
        for place in np.flatnonzero(switch.purify_rounds[ends]).tolist():
            chain = chain_of(nodes[ends[place]])
            stocked = np.linalg.matrix_power(chain.matrices[-1], _SETTLING)[0, 1:]
            meets = good_enough(switch, edge, place, chain, best)[1:]
            shares[edge] *= stocked @ meets / (stocked.sum() or 1.0)
    return shares


def _readiness(switch: Switch, hardware: Floats, purified: Floats | float) -> Floats:
    """How often each edge can be served when all nodes are busy, relative to the best edge."""
    kinds, which = np.unique(hardware.reshape(-1, 3), axis=0, return_inverse=True)
    each = np.array(
        [busy_chance(rate, loss, min(int(size), _TOP_LEVEL)) for rate, loss, size in kinds]
    )
    stocked = each[which].reshape(switch.endpoints.shape)
    chances = np.where(_is_padding(switch), 1.0, stocked).prod(axis=1) * purified
    best = chances.max(where=switch.request_rate > 0, initial=0.0) or 1.0
    relative: Floats = np.clip(chances / best, _RAREST, 1.0)
    return relative


def _need(switch: Switch, hardware: Floats, purified: Floats | float) -> Floats:
    """Each edge's demand over what it could serve with its nodes to itself, relative to the most.

    A member is taken to be asked for an entanglement whenever all the others have stock.
    """
    supply, loss, size = np.moveaxis(hardware, -1, 0)
    padding = _is_padding(switch)
    stocked = np.ones(supply.shape)
    for _ in range(_TURNS):
        asked = stocked.prod(axis=1, keepdims=True) / stocked
        found = np.where(padding, 1.0, _chance_of_stock(supply, loss, size, asked))
        stocked = np.sqrt(stocked * np.maximum(found, 1e-30))  # half a step, since it would swing
    served = stocked.prod(axis=1) * purified * switch.swap_success
    need = np.divide(switch.request_rate, served, out=np.zeros(len(served)), where=served > 1e-25)
    relative: Floats = np.clip(need / (need.max() or 1.0), _LEAST_NEED, 1.0)
    return relative


def _chance_of_stock(supply: Floats, loss: Floats, size: Floats, asked: Floats) -> Floats:
    """As if the stock moved by at most one in a round."""
    rises = supply
    weight = np.ones(supply.shape)  # of a level, beside that of the empty one
    total = np.zeros(supply.shape)
    for level in range(1, int(min(size.max(), _TOP_LEVEL)) + 1):
        keeps_all = (1 - loss) ** level * (1 - asked)
        falls = np.maximum((1 - keeps_all) * (1 - supply), 1e-30)
        weight = np.minimum(weight * rises / falls, 1e30) * (level <= size)
        total += weight
        rises = supply * keeps_all
    return total / (1 + total)
