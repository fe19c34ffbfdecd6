"""The training itself: rounds of experience and of updates, with checkpoints in between."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from qswitch_gym import InputError, Switch, switch_set
from qswitch_gym.switch.description import values_of

from ...learned.agents import WEIGHTS, read_weights
from ...learned.generalist import network as compiled
from ...learned.generalist.graphs import pace_of
from ...learned.generalist.policy import Generalist
from ...learned.shipped import GENERALIST
from ..judge import judged, rows_of
from ..learner import Learner
from ..record import Judging, Record
from ..saved_state import restore, save
from ..torch_tools import one_thread
from .experience import Episodes
from .network import Network, Networks
from .settings import TWINS, Settings, checked_settings
from .update import Optimisers, update

STEPS = 40_000_000  # on the training set
_FIXED_SETTINGS = ("from_scratch", "width", "layers")  # in a resumed run
# On one switch, the steps and the judging are set by its size: in all, about two minutes.
_WORK_OF_TRAINING = 2e7
_WORK_OF_JUDGING = 2.4e7
_FROM_SCRATCH = 3  # times as many steps
_WARM_UP = 10  # rounds, in which the learning rates rise
_SLOW = 2.5  # a switch that is shown so many times quicker is trained in a longer slot
_FEWEST_SLOTS_LEFT = 8  # of a deadline, in that slot


class GeneralistLearner(Learner):
    def __init__(
        self, target: Switch | None, given: Mapping[str, Any], stored: Mapping[str, Any]
    ) -> None:
        for name in given.keys() & stored.keys() & set(_FIXED_SETTINGS):
            if given[name] != stored[name]:
                raise InputError(
                    f"the run to resume has {name}={stored[name]}, which cannot change"
                )
        self._target = target
        self.settings = _settings_for(target, {**stored, **given})
        self.usual_steps = _usual_steps(target, self.settings)

    def description(self) -> dict[str, Any]:
        return {}

    def judging(self, steps: int, description: dict[str, Any]) -> Judging:
        """On the validation set, or on the user's switch. A short training is judged briefly."""
        target = self._target
        if target is None:
            work = min(steps, 2 * _WORK_OF_JUDGING)
            judge = functools.partial(
                judged, Generalist, switches=switch_set("validation"), work=work
            )
            return Judging(judge, "cost", checkpoints=10)
        work = _WORK_OF_JUDGING * math.sqrt(steps * rows_of(target) / _WORK_OF_TRAINING)
        judge = functools.partial(
            judged, Generalist, switches=[_in_a_busy_slot(target)], work=min(work, 1e8)
        )
        # Noise alone should not be enough to replace the shipped agent.
        return Judging(
            judge, "cost", checkpoints=3, margin=0.0 if self.settings["from_scratch"] else 0.01
        )

    def run(self, seed: int, steps: int, record: Record, resume: bool, bar: Any) -> None:
        target = self._target
        settings = Settings(**self.settings)
        switches: Sequence[Switch] = [_in_a_busy_slot(target)] if target else switch_set("train")
        with one_thread(), torch.random.fork_rng():
            torch.manual_seed(seed)
            networks = Networks(settings.width, settings.layers)
            if not settings.from_scratch:
                networks.load(read_weights(GENERALIST / WEIGHTS))
            optimisers = Optimisers(networks.agent, networks.critic)
            parts: dict[str, Any] = {
                "networks": networks,
                "muon": optimisers.muon,
                "adam": optimisers.adam,
            }

            def keep(done: int) -> None:
                record.keep(networks.weights(), done)
                save(record, {name: part.state_dict() for name, part in parts.items()})

            def load(states: Mapping[str, Any]) -> None:
                for name, part in parts.items():
                    part.load_state_dict(states[name])

            if resume:
                restore(record, load)
            else:
                keep(0)

            done = record.curve[-1][0]
            rng = np.random.default_rng([seed, done])
            episodes = Episodes(switches, settings, rng)
            round_size = settings.episodes * TWINS * settings.round_steps
            bar.update(done)
            while done < steps:
                left = 1 - done / steps
                warmed = (done / round_size + 1) / _WARM_UP
                optimisers.set_rate(settings.learning_rate * min(left, warmed))
                played = episodes.play_round(_playing(networks.agent), _playing(networks.critic))
                update(networks.agent, networks.critic, optimisers, played, settings, rng)
                done += round_size
                bar.update(round_size)
                if done >= steps or record.is_due(done):
                    keep(done)
                    bar.set_postfix(best=f"{min(cost for _, cost in record.curve):.4g}")


def _settings_for(target: Switch | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """All of them, as ``agent.json`` stores them."""
    usual = Settings(from_scratch=target is None)
    if target is not None:
        usual = usual._replace(episodes=int(np.clip(1_600 // rows_of(target), 4, 128)))
    settings = checked_settings(usual, given)
    if settings.from_scratch:
        return settings._asdict()
    if target is None:
        raise InputError("from_scratch is False, but on the training set it always starts anew")

    width, layers = compiled.size_of(read_weights(GENERALIST / WEIGHTS))
    usual = usual._replace(width=width, layers=layers, learning_rate=usual.learning_rate / 3)
    settings = checked_settings(usual, given)
    if (settings.width, settings.layers) != (width, layers):
        raise InputError(
            f"the shipped agent has width={width} and layers={layers}; for another network, give "
            "from_scratch too"
        )
    return settings._asdict()


def _usual_steps(target: Switch | None, settings: Mapping[str, Any]) -> int:
    """If none are given."""
    if target is None:
        return STEPS
    work = _WORK_OF_TRAINING * (_FROM_SCRATCH if settings["from_scratch"] else 1)
    return max(int(round(work / rows_of(target), -4)), 50_000)


def _in_a_busy_slot(switch: Switch) -> Switch:
    """The agent sees a slow switch as a quicker one anyway, so it can learn it in a longer slot."""
    factor = min(pace_of(switch), values_of(switch, "deadline").min() / _FEWEST_SLOTS_LEFT)
    factor = min(factor, 0.5 / max((switch.request_rate * switch.burstiness).max(), 1e-300))
    return switch.coarsened(int(factor)) if factor > _SLOW else switch


def _playing(network: Network) -> compiled.Network:
    weights = network.weights()
    if not all(np.isfinite(array).all() for array in weights.values()):
        raise InputError(
            "the training diverged; give a lower learning_rate. The best agent is kept"
        )
    return compiled.new_network(weights)
