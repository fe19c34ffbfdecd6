"""Schedulers for the quantum switch, and the benchmark that compares them."""

from typing import TYPE_CHECKING

from .support.lazy import lazy_exports

if TYPE_CHECKING:
    from . import lp, mdp, rl
    from .bench.comparison import compare
    from .bench.evaluation import Evaluation, evaluate
    from .bench.limit import stability_limit
    from .bench.statistics import Estimate
    from .bench.table import load_results
    from .core.policy import Policy, PolicyError, make_policy, policy_names

__all__ = [
    "Estimate",
    "Evaluation",
    "Policy",
    "PolicyError",
    "compare",
    "evaluate",
    "load_results",
    "lp",
    "make_policy",
    "mdp",
    "policy_names",
    "rl",
    "stability_limit",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "Estimate": ".bench.statistics",
        "Evaluation": ".bench.evaluation",
        "Policy": ".core.policy",
        "PolicyError": ".core.policy",
        "compare": ".bench.comparison",
        "evaluate": ".bench.evaluation",
        "load_results": ".bench.table",
        "lp": ".lp",
        "make_policy": ".core.policy",
        "mdp": ".mdp",
        "policy_names": ".core.policy",
        "rl": ".rl",
        "stability_limit": ".bench.limit",
    },
)
