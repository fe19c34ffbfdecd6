"""``guarded``: any policy, under the guard that keeps the proved bounds on waits."""

from typing import Any

from qswitch_gym import load_switch
from qswitch_gym.files import SwitchLike

from ..lp.delay.proof import delay_guarantee
from ..simulation.guard import Plan
from ..simulation.guarded import GuardedPolicy, unguarded
from . import specs


def guarded(policy: Any = "priced", switch: SwitchLike | None = None) -> Any:
    """A policy that keeps the bounds of ``lp.delay_guarantee``, whatever ``policy`` does.

    The guard leaves out an edge that would take another edge's reserve, and adds one that is due.

    Args:
        policy: Whatever ``evaluate`` takes.
        switch: Needed only for your own loop over an env. The result then has ``act(obs)``,
            ``reset(seed)`` and ``observe(info)``.

    Raises:
        InputError: Once the switch is known, if the proof does not cover it or its demand.

    >>> import baselines
    >>> from qswitch_gym import load_switch
    >>> lazy = guarded(lambda obs: 0 * obs["requests"])
    >>> baselines.evaluate(lazy, load_switch("k4").scaled(0.3), slots=3000).throughput.mean > 0.1
    True
    """
    wrapped = specs.Wrapped("guarded", specs.parsed(policy))
    return wrapped if switch is None else specs.build(wrapped, load_switch(switch))


def under_the_guard(switch: SwitchLike, policy: Any = "priced") -> GuardedPolicy:
    """The factory of the built-in policy."""
    proof = delay_guarantee(switch)
    plan = Plan(proof.switch, proof.plan.matchings, proof.plan.probabilities, proof.shadow_buffers)
    with specs.playing(policy, proof.switch) as player:
        return GuardedPolicy(unguarded(player), plan)
