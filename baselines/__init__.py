"""Schedulers for the quantum switch, and the benchmark that compares them."""

from typing import TYPE_CHECKING

from .support.lazy import lazy_exports

if TYPE_CHECKING:
    from . import lp, mdp, rl
    from .analysis.findings import Analysis
    from .analysis.stages import analyze
    from .core.policy import Policy, PolicyError, make_policy, policy_names
    from .loading.sb3.policy import SB3Policy
    from .loading.vector_policy import VectorPolicy
    from .measure.evaluation import evaluate
    from .measure.limit import stability_limit
    from .measure.result import Evaluation
    from .measure.statistics import Estimate
    from .reports.comparison import compare
    from .suite.scoring import score
    from .suite.stored import load_score
    from .suite.summary import Score
    from .sweeps.results.table import load_results

__all__ = [
    "Analysis",
    "Estimate",
    "Evaluation",
    "Policy",
    "PolicyError",
    "SB3Policy",
    "Score",
    "VectorPolicy",
    "analyze",
    "compare",
    "evaluate",
    "load_results",
    "load_score",
    "lp",
    "make_policy",
    "mdp",
    "policy_names",
    "rl",
    "score",
    "stability_limit",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "Estimate": ".measure.statistics",
        "Evaluation": ".measure.result",
        "Policy": ".core.policy",
        "PolicyError": ".core.policy",
        "SB3Policy": ".loading.sb3.policy",
        "VectorPolicy": ".loading.vector_policy",
        "analyze": ".analysis.stages",
        "Analysis": ".analysis.findings",
        "compare": ".reports.comparison",
        "evaluate": ".measure.evaluation",
        "load_results": ".sweeps.results.table",
        "load_score": ".suite.stored",
        "lp": ".lp",
        "make_policy": ".core.policy",
        "mdp": ".mdp",
        "policy_names": ".core.policy",
        "rl": ".rl",
        "Score": ".suite.summary",
        "score": ".suite.scoring",
        "stability_limit": ".measure.limit",
    },
)
