"""The paper's linear programs, their decomposition into matchings, and their guarantees."""

from .bound import Bound, capacity_bound
from .decomposition import Decomposition, decompose
from .delay.proof import DelayGuarantee, delay_guarantee
from .guarantees import guarantee, smallest_buffer
from .pairs import pair_bound
from .reference_chain import availability, stationary_distribution
from .relaxation import Solution, solve
from .written_out import export

__all__ = [
    "Bound",
    "Decomposition",
    "DelayGuarantee",
    "Solution",
    "availability",
    "capacity_bound",
    "decompose",
    "delay_guarantee",
    "export",
    "guarantee",
    "pair_bound",
    "smallest_buffer",
    "solve",
    "stationary_distribution",
]
