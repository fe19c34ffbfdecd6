"""Size limits, far above real use, checked before anything is allocated."""

from .errors import TooLargeError

FILE_BYTES = 16 * 2**20
NODES = 4_096
EDGES = 200_000
BUFFER_SIZE = 10_000
GROUP_SIZE = 8
AGED_BUFFER_SIZE = 256  # the ages of a full buffer are in every observation
ATTEMPTS = 10_000
SHARED_MEMORIES = 10_000
PURIFY_ROUNDS = 8
SWAP_ROUNDS = 1_000
HOLDING_COSTS = 1e-12, 1e12
CUTOFF = 10**12
DEADLINE = 10**12
QUEUE_LIMIT = 100_000  # the slot in which each waiting request came is kept
PACKED_EDGES = 5_000  # for the heaviest schedule with groups or a cap
PACKING_SECONDS = 10.0
BATCH_SIZE = 10_000
BATCH_KINDS = 256
POISSON_RATE = 10.0
QUEUE_LENGTH = 10**12
TRACE_SLOTS = 10**12
TRACE_BATCH = 10**9  # requests on one edge in one slot
LOG_BYTES = 2**30
COPIES = 1_000_000
COPY_ENTRIES = 50_000_000  # copies x (nodes + edges + stored ages)
GRAPH_FLOATS = 200_000_000  # in one observation of all copies
INDEXED_MATCHINGS = 10_000


def check_limit(what: str, count: int, limit: int) -> None:
    """Raise ``TooLargeError`` if there are more of ``what`` than the limit."""
    if count > limit:
        raise TooLargeError(f"too many {what}: {count:,}; the limit is {limit:,}")
