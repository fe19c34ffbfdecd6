"""What an agent sees and what it is paid."""

import functools
import math
import threading

import numpy as np

from qswitch_gym import Slot, Switch
from qswitch_gym.envs.features import Singles, feature_count, fill_all_features
from qswitch_gym.envs.starts import require_ages
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Floats, Observation
from qswitch_gym.support.compiling import Bound
from qswitch_gym.world.fidelity import appraise_all
from qswitch_gym.world.fields import arrays_of
from qswitch_gym.world.model import Model, build_model
from qswitch_gym.world.state import World, empty_world


def features(switch: Switch, obs: Observation) -> Singles:
    """An observation as floats that need no running statistics. A queue is never clipped.

    They are ``L/B``, ``L>0``, ``log1p(R)/2``, ``R/(1+ΣR)`` and ``R>0``. With ages there follow
    how fresh each node's entanglements are, each edge's fidelity, and whether that is enough.

    Args:
        switch: The switch that ``obs`` is from.
        obs: An observation, or a batch of them with any leading axes.

    Raises:
        InputError: If ``obs`` does not have the switch's shape.
    """
    batch = np.shape(obs["requests"])[:-1]
    model, world, out, encode = _encoder(switch, math.prod(batch), threading.get_ident())
    for key, part in arrays_of(world).items():
        given = checks.entry(obs, key, (*batch, *part.shape[1:]), part.dtype.kind)
        part[...] = given.reshape(part.shape)
    if switch.has_ages:
        require_ages(switch, arrays_of(world))
        appraise_all(model, world)
    encode.call()
    return out.reshape(*batch, -1).copy()


@functools.lru_cache(maxsize=16)
def _encoder(switch: Switch, copies: int, thread: int) -> tuple[Model, World, Singles, Bound]:
    model = build_model([switch])
    world = empty_world(switch, copies)
    out = np.zeros((copies, feature_count(switch)), np.float32)
    return model, world, out, Bound(fill_all_features, model, world, math.inf, out)


def training_reward(slot: Slot) -> Floats:
    """``-0.1·sqrt(ΣR)``, taken after service so that the slot's arrivals add no noise.

    On a switch that can lose requests, it is minus the lost ones instead.

    Args:
        slot: One slot, or a batch of them.
    """
    waiting = ((slot.requests - slot.served) * slot.holding_cost).sum(axis=-1)
    penalty = -0.1 * np.sqrt(waiting) * slot.ends_slot
    if slot.lost is None:
        return penalty
    return np.where(slot.can_lose, -(slot.lost * slot.holding_cost).sum(axis=-1), penalty)


training_reward.batched = True  # type: ignore[attr-defined]
