"""What a policy is, and the table of the built-in ones."""

import importlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from qswitch_gym import InputError, load_switch
from qswitch_gym.envs.pooled_actions import Actions
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks
from qswitch_gym.support.arrays import Observation
from qswitch_gym.support.errors import unknown
from qswitch_gym.world.model import Model
from qswitch_gym.world.state import World

from .features import require_support


class Policy(Protocol):
    """Anything with ``act``. A plain function of the observation works too.

    Three more methods are optional. ``reset(seed)`` is called before each replication.
    ``observe(info)`` is called after each step, with what was served and what arrived.
    ``act_batch(obs)`` gets arrays with a leading axis of replications, and returns a matching
    for each. For a network that trained on a task's id, see ``VectorPolicy``.
    """

    def act(self, obs: Observation) -> Any:
        """A matching, as 0 or 1 for each edge. With shared memories, each node's may follow."""


def reset_with(reset: Callable[..., Any], seed: int) -> None:
    """Call a user's ``reset``, however it takes its seed."""
    parameters = inspect.signature(reset).parameters.values()
    if any(each.name == "seed" or each.kind is each.VAR_KEYWORD for each in parameters):
        reset(seed=seed)
    else:
        reset(*[seed][: len(parameters)])


class Arena(NamedTuple):
    """The copies of a switch that a simulation runs, one for each replication."""

    model: Model
    world: World
    play: Callable[[Actions, int], None]  # a step of some copies: their actions, and the first copy
    seeds: Sequence[int]  # for the policy's own random choices, one for each copy


class Driver(ABC):
    """A policy that acts in an env's own spaces, on all replications at once."""

    @property
    def assumed(self) -> str:
        """What a reader of its results must know about how it was run; or empty."""
        return ""

    @abstractmethod
    def start(self, arena: Arena) -> None: ...

    @abstractmethod
    def drive(self, steps: int) -> None:
        """Play every copy for this many steps of an env."""


class PolicyError(InputError):
    """A policy raised, or returned something other than a matching."""


class Entry(NamedTuple):
    module: str
    factory: str
    summary: str


POLICIES = {
    "lp1": Entry(
        ".lp.schedulers",
        "AlgorithmOne",
        "the paper's Algorithm I: draws its schedule from a linear program (LP)",
    ),
    "lp2": Entry(
        ".lp.schedulers",
        "AlgorithmTwo",
        "the paper's Algorithm II: the same from a simpler LP, at 2/3 of its rates",
    ),
    "mdp": Entry(
        ".mdp.schedulers",
        "FrameMdp",
        "the paper's exact decision process, solved again as the queues change",
    ),
    "online-vi": Entry(
        ".mdp.schedulers",
        "OnlineIteration",
        "like mdp, but with one step of the solver in each slot",
    ),
    "optimal": Entry(".mdp.optimal", "Optimal", "the least possible backlog, on tiny switches"),
    "max-weight": Entry(
        ".heuristics.simple", "MaxWeight", "serves the longest queues that can be served together"
    ),
    "greedy": Entry(
        ".heuristics.simple", "Greedy", "serves the longest queue that it can, then the next"
    ),
    "random": Entry(".heuristics.simple", "Random", "serves what it can, in a random order"),
    "priced": Entry(
        ".heuristics.priced",
        "Priced",
        "like max-weight, but saves entanglements that are worth more later",
    ),
    "ppo": Entry(
        ".learned.shipped",
        "ppo",
        "a PPO network, trained with replays",
    ),
    "dqn": Entry(
        ".learned.shipped",
        "dqn",
        "a DQN network, trained with replays",
    ),
    "graph-ppo": Entry(
        ".legacy.shipped",
        "graph_ppo",
        "an older agent: a graph network that imitates priced",
    ),
    "graph-pi": Entry(
        ".legacy.shipped", "graph_pi", "an older agent: priced, corrected by a learned network"
    ),
    "graph-es": Entry(
        ".legacy.shipped", "graph_es", "an older agent: the same as graph-pi, trained for longer"
    ),
    "afterstate": Entry(
        ".legacy.shipped",
        "afterstate",
        "an older agent, which learned one small switch from scratch",
    ),
    "mew": Entry(
        ".heuristics.mew",
        "MaximumExpectedWeight",
        "max-weight, with shared memories dealt out for the next slot",
    ),
    "lp-priced": Entry(
        ".lp.priced.policy",
        "LpPriced",
        "our step from Algorithm I: it looks at the stock, and keeps the proof",
    ),
    "earliest-deadline": Entry(
        ".heuristics.simple",
        "EarliestDeadline",
        "serves the requests that have the least time left",
    ),
    "generalist": Entry(
        ".learned.shipped", "generalist", "one network that learned from scratch on random switches"
    ),
}


def policy_names() -> list[str]:
    """The names that ``make_policy`` takes."""
    return list(POLICIES)


def make_policy(name: str, switch: SwitchLike, **options: Any) -> Any:
    """A built-in policy, with ``act(obs)`` and ``reset(seed)``.

    Args:
        name: One of ``policy_names()``.
        switch: A ``Switch``, a scenario's name or a file's path.
        **options: The policy's own, such as ``frame``.

    Raises:
        InputError: If the name or an option is unknown, or the policy does not fit the switch.

    >>> policy = make_policy("max-weight", "fragile-path")
    >>> policy.act({"entanglement": [1, 1, 1], "requests": [2, 5]}).tolist()
    [0, 1]
    """
    factory = named_factory(name, options)
    switch = load_switch(switch)
    require_support(f"the policy {name}", switch)
    return factory(switch, **options)


def named_factory(name: str, options: dict[str, Any]) -> Any:
    """What builds a built-in policy, once its name and the options' names are checked."""
    entry = checks.choice("policy", name, POLICIES)
    factory = getattr(importlib.import_module(entry.module, "baselines"), entry.factory)
    allowed = list(inspect.signature(factory).parameters)[1:]
    for option in options:
        if option not in allowed:
            raise unknown(f"option of {name}", option, allowed)
    return factory
