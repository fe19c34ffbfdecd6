"""Exact figures of a single queue whose server succeeds with a fixed chance in each slot."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

from qswitch_gym import Switch

ALWAYS_STOCKED = {"entanglement_rate": 1.0, "decoherence": 0.0, "buffer_size": 1}
_LONGEST_PATIENT_QUEUE = 6_000


class Queue(NamedTuple):
    request_rate: float
    swap_success: float
    deadline: int | None = None
    queue_limit: int | None = None
    burstiness: float = 1.0
    burst_length: float | None = None


def switch_of_queues(*queues):
    """An edge for each, and no two share a node."""
    edges = [(2 * place, 2 * place + 1) for place in range(len(queues))]
    values = dict(zip(Queue._fields, map(list, zip(*queues, strict=True)), strict=True))
    return Switch(edges, **ALWAYS_STOCKED, **values)


class Exact(NamedTuple):
    demand: float
    throughput: float
    backlog: float
    delay: float
    served_within: object  # from a wait, the requests in a slot that are served so soon

    @property
    def loss(self):
        return 1 - self.throughput / self.demand

    def on_time(self, wait):
        return self.served_within(wait) / self.demand

    def quantile(self, level):
        low, high = 0, 10**9
        while high - low > 1:
            middle = (low + high) // 2
            is_enough = self.served_within(middle) >= level * self.throughput
            low, high = (low, middle) if is_enough else (middle, high)
        return high


def exact(*queues):
    """The figures of these queues together. Each must be stable or bounded."""
    each = [_with_deadline(own) if own.deadline else _by_length(own) for own in queues]
    demand, throughput, backlog = (sum(own[place] for own in each) for place in range(3))
    delay = sum(own.delay * own.throughput for own in each) / throughput
    return Exact(
        demand, throughput, backlog, delay, lambda wait: sum(e.served_within(wait) for e in each)
    )


def _stationary(chain):
    system = (chain.T - sparse.eye(chain.shape[0])).tolil()
    system[0] = 1
    return spsolve(system.tocsc(), np.eye(1, chain.shape[0])[0]).clip(min=0)


def _by_length(queue):
    """A chain on the queue's length, and on whether a burst is on."""
    success = queue.swap_success
    lengths = (queue.queue_limit or _LONGEST_PATIENT_QUEUE) + 1
    serve = sparse.diags([[1.0] + [1 - success] * (lengths - 1), success], [0, -1], (lengths,) * 2)
    peak = queue.request_rate * queue.burstiness
    arrive = sparse.diags([[1 - peak] * (lengths - 1) + [1.0], peak], [0, 1], (lengths,) * 2)
    ends = 1 / queue.burst_length if queue.burst_length else 0.0
    starts = ends / (queue.burstiness - 1) if ends else 1.0
    on, off = serve @ arrive, serve
    chain = sparse.bmat([[on * (1 - ends), on * ends], [off * starts, off * (1 - starts)]])
    while_on, while_off = _stationary(chain.tocsr()).reshape(2, -1)
    # A request that finds n others ahead of it waits for n + 1 successes.
    admitted = peak * (while_on @ serve)[:-1]
    needed = np.arange(1, lengths)
    throughput = admitted.sum()
    backlog = (while_on + while_off) @ np.arange(lengths)
    return Exact(
        queue.request_rate,
        throughput,
        backlog,
        backlog / throughput,
        lambda wait: admitted @ stats.nbinom.cdf(wait - needed, needed, success),
    )


def _with_deadline(queue):
    """A chain on how long the oldest request has waited, which is 0 if there is none."""
    rate, success, deadline = queue[:3]
    chain = np.zeros((deadline + 1, deadline + 1))
    chain[0, :2] = 1 - rate, rate
    for wait in range(1, deadline + 1):
        leaves = success if wait < deadline else 1.0
        chain[wait, 0] = leaves * (1 - rate) ** wait
        chain[wait, 1 : wait + 1] = leaves * rate * (1 - rate) ** np.arange(wait)[::-1]
        if wait < deadline:
            chain[wait, wait + 1] = 1 - success
    law = _stationary(sparse.csr_matrix(chain * (chain > 1e-18)))[1:]
    waits = np.arange(1, deadline + 1)
    return Exact(
        rate,
        success * law.sum(),
        law @ (1 + (waits - 1) * rate),
        law @ waits / law.sum(),
        lambda wait: success * law[: int(wait)].sum(),
    )
