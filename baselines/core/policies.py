"""The table of the built-in policies. A new one needs its own file, and a row here."""

import importlib
import inspect
from typing import Any, NamedTuple

from qswitch_gym import load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks
from qswitch_gym.support.errors import unknown

from .features import EVERYTHING, SUPPORT, TRAFFIC, Support


class Row(NamedTuple):
    factory: str  # as MODULE:NAME, which is loaded only when it is needed; it takes a switch
    summary: str
    support: Support = Support(EVERYTHING)


POLICIES = {
    "lp1": Row(
        "lp.schedulers:AlgorithmOne",
        "the paper's Algorithm I: draws its schedule from a linear program (LP)",
    ),
    "lp2": Row(
        "lp.schedulers:AlgorithmTwo",
        "the paper's Algorithm II: the same from a simpler LP, at 2/3 of its rates",
    ),
    "lp-priced": Row(
        "lp.priced.policy:LpPriced",
        "our step from Algorithm I: it looks at the stock, and keeps the proof",
    ),
    "guarded": Row(
        "loading.guarding:under_the_guard",
        "priced, or another policy, under a guard that keeps proved bounds on waits",
        SUPPORT["the proof of waits"],
    ),
    "mdp": Row(
        "mdp.schedulers:FrameMdp",
        "the paper's exact decision process, solved again as the queues change",
    ),
    "online-vi": Row(
        "mdp.schedulers:OnlineIteration", "like mdp, but with one step of the solver in each slot"
    ),
    "optimal": Row(
        "mdp.optimal:Optimal",
        "the least possible backlog, on tiny switches",
        Support(EVERYTHING - TRAFFIC, "see mdp.minimum_loss"),
    ),
    "max-weight": Row(
        "heuristics.simple:MaxWeight", "serves the longest queues that can be served together"
    ),
    "earliest-deadline": Row(
        "heuristics.simple:EarliestDeadline", "serves the requests that have the least time left"
    ),
    "greedy": Row(
        "heuristics.simple:Greedy", "serves the longest queue that it can, then the next"
    ),
    "random": Row("heuristics.simple:Random", "serves what it can, in a random order"),
    "mew": Row(
        "heuristics.mew:MaximumExpectedWeight",
        "max-weight, with shared memories dealt out for the next slot",
    ),
    "priced": Row(
        "heuristics.priced:Priced",
        "like max-weight, but saves entanglements that are worth more later",
    ),
    "generalist": Row(
        "learned.shipped:generalist", "one network that learned from scratch on random switches"
    ),
    "ppo": Row("learned.shipped:ppo", "a network that PPO trained on this very hardware"),
    "dqn": Row("learned.shipped:dqn", "a network that DQN trained on this very hardware"),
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
    POLICIES[name].support.require(f"the policy {name}", switch)
    return factory(switch, **options)


def named_factory(name: str, options: dict[str, Any]) -> Any:
    """What builds a built-in policy, once its name and the options' names are checked."""
    module, _, attribute = checks.choice("policy", name, POLICIES).factory.partition(":")
    factory = getattr(importlib.import_module(f"baselines.{module}"), attribute)
    allowed = list(inspect.signature(factory).parameters)[1:]
    for option in options:
        if option not in allowed:
            raise unknown(f"option of {name}", option, allowed)
    return factory
