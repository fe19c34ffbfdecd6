"""``delay_guarantee``: a plan, a shadow for each edge, and the bounds that follow from them."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from qswitch_gym import Switch, load_switch
from qswitch_gym.files import SwitchLike
from qswitch_gym.support import checks, limits
from qswitch_gym.support.arrays import Floats, Ints
from qswitch_gym.switch.derived import edge_names

from ...core.features import require_support
from ...core.times import slots_within
from ...support.budget import cached_with_cost
from ...support.failures import UnavailableError
from ..bound import capacity_bound
from ..decomposition import Decomposition
from .buffers import largest_shadow, smaller_shadow
from .plans import PlanSearch, pattern_chances, patterns_of
from .shadow import Shadow
from .waiting import WaitLaw, batch_chances

if TYPE_CHECKING:
    from pandas import DataFrame

PART = "the proof of waits"
MOST_EDGES = 5_000  # with demand
_DIGITS = 9  # of the demand's proportions, so that a switch has one reach at every load
_BRINK = 1e-6  # this near its limit, rounding decides whether a shadow is stable


class DelayGuarantee:
    """Upper bounds on each edge's waits in the long run, which ``baselines.guarded`` keeps.

    Times are in slots. An edge without demand has no waits, so they are NaN.

    Attributes:
        switch: What the proof is about.
        plan: The mixture of matchings that the guard draws from.
        shadow_buffers: For each edge, its shadow's buffer at each of its nodes, in the layout of
            ``switch.endpoints``. It is 0 for an edge without demand.
    """

    def __init__(self, switch: Switch, plan: Decomposition, shadows: Sequence[Shadow]) -> None:
        self.switch = switch
        self.plan = plan
        self.shadow_buffers: Ints = np.zeros(switch.endpoints.shape, np.int64)
        for shadow in shadows:
            self.shadow_buffers[shadow.edge, : len(shadow.buffers)] = shadow.buffers
        self._shadows = shadows

    @functools.cached_property
    def _laws(self) -> dict[int, WaitLaw]:
        rates = self.switch.request_rate
        with threadpool_limits(1):
            return {
                shadow.edge: WaitLaw(
                    shadow.moves(chances), batch_chances(self.switch, rates[shadow.edge])
                )
                for shadow, chances in _with_chances(self.switch, self.plan, self._shadows)
            }

    def _of_each_edge(self, value_of: Callable[[WaitLaw], float]) -> Floats:
        values = np.full(len(self.switch.edges), math.nan)
        values[list(self._laws)] = list(map(value_of, self._laws.values()))
        return values

    @property
    def edges(self) -> "DataFrame":
        """A row for each edge, with bounds on its ``backlog``, ``delay`` and ``p99_wait``."""
        import pandas as pd

        delays = self._of_each_edge(lambda law: law.mean)
        columns = {
            "backlog": np.nan_to_num(delays) * self.switch.request_rate,  # by Little's law
            "delay": delays,
            "p99_wait": self.wait_quantile(0.99),
        }
        return pd.DataFrame(columns, index=pd.Index(edge_names(self.switch), name="edge"))

    def on_time(self, slots: float | str) -> Floats:
        """For each edge, at least this share of its requests is served within so many slots.

        A time such as ``"50ms"`` will do too.
        """
        within = int(slots_within(slots, self.switch, least=0))
        return self._of_each_edge(lambda law: 1 - law.share_waiting(within))

    def wait_quantile(self, level: float) -> Floats:
        """For each edge, the slots within which at least this share of its requests is served."""
        level = checks.probability("level", level)
        return self._of_each_edge(lambda law: law.quantile(level) if level < 1 else math.inf)

    def __repr__(self) -> str:
        return f"{self.switch.name}: at most, under the guard and in slots\n{self.edges}"


class _Reach(NamedTuple):
    share: float  # of the LP's bound
    plan: Decomposition
    shadows: list[Shadow]


def delay_guarantee(switch: SwitchLike) -> DelayGuarantee:
    """Proved bounds on how long each edge's requests wait, under any policy that is ``guarded``.

    Args:
        switch: A ``Switch``, a scenario's name or a file's path.

    Raises:
        InputError: If the proof does not cover a feature of the switch, or its demand is past
            ``guarantee(switch, "guarded")``.
        TooLargeError: If a shadow's chain would be too large.

    >>> from qswitch_gym import load_switch
    >>> proof = delay_guarantee(load_switch("k4").scaled(0.5))
    >>> bool((proof.on_time(200) > 0.99).all())
    True
    """
    switch = load_switch(switch)
    require_support(PART, switch)
    return DelayGuarantee(switch, *_plan_and_shadows(switch))


def guarded_share(switch: Switch) -> float:
    """The share of the LP's bound up to which the bounds are finite. Without demand it is 1."""
    if not switch.request_rate.any():
        return 1.0
    reach = _reach(_in_proportion(switch))
    return reach.share if reach else 0.0


def _in_proportion(switch: Switch) -> Switch:
    """The same for all switches that differ only in their load."""
    shares = switch.request_rate / switch.request_rate.max()
    return switch.replace(request_rate=[float(f"{share:.{_DIGITS}g}") for share in shares])


@cached_with_cost
def _reach(switch: Switch) -> _Reach | None:
    """None if the switch can carry none of its demand."""
    asked = np.flatnonzero(switch.request_rate).tolist()
    limits.check_limit("edges with demand in a proof of waits", len(asked), MOST_EDGES)
    bound = capacity_bound(switch).scale
    if not bound:
        return None
    demand = bound * switch.request_rate
    # A second thread would change the rounding, and with it the plan.
    with threadpool_limits(1):
        shadows = [largest_shadow(switch, edge, demand[edge]) for edge in asked]
        search = PlanSearch(switch, shadows, demand)
        plan = search.widest()
        return _Reach((1 - _BRINK) / search.greatest_load(plan), plan, shadows)


@cached_with_cost
def _plan_and_shadows(switch: Switch) -> tuple[Decomposition, list[Shadow]]:
    if not switch.request_rate.any():
        return Decomposition(np.zeros((1, len(switch.edges)), np.int8), np.ones(1)), []
    bound = capacity_bound(switch).scale
    reach = _reach(_in_proportion(switch))
    if reach is None or reach.share * bound < 1:
        raise UnavailableError(_past_the_reach(switch, guarded_share(switch), bound))
    with threadpool_limits(1):
        plan = PlanSearch(switch, reach.shadows, switch.request_rate).quickest(reach.plan)
        pairs = _with_chances(switch, plan, reach.shadows)
        shadows = [smaller_shadow(switch, shadow, chances) for shadow, chances in pairs]
        return PlanSearch(switch, shadows, switch.request_rate).more_often(plan), shadows


def _past_the_reach(switch: Switch, share: float, bound: float) -> str:
    if not bound:
        return f"no policy can carry any of the demand of {switch.name}; analyze says why"
    return (
        f"the demand of {switch.name} is past the reach of {PART}: its bounds are finite up to "
        f"{share * bound:.4g} times the request rates, which is {share:.3f} of the LP bound"
    )


def _with_chances(
    switch: Switch, plan: Decomposition, shadows: Sequence[Shadow]
) -> list[tuple[Shadow, Floats]]:
    """Each shadow, with the chances of its patterns."""
    patterns = patterns_of(switch, plan.matchings, [shadow.edge for shadow in shadows])
    return [
        (shadow, pattern_chances(shadow, own, plan.probabilities))
        for shadow, own in zip(shadows, patterns, strict=True)
    ]
