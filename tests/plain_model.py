"""One slot in plain, slow Python, as docs/environment.md and docs/memories.md describe it.

It lists every outcome with its probability, and shares no code with the package. A node's stock is
a tuple of `Held`, best first.
"""

import functools
import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np


class Held(NamedTuple):
    werner: float
    age: int
    rounds: int


def ranked(stock):
    return tuple(sorted(stock, key=lambda held: (-held.werner, held.age, held.rounds)))


def setting(switch, name, place):
    value = getattr(switch, name)
    value = value[place] if np.ndim(value) else value
    return math.inf if value is None else value


def groups(switch):
    return [[switch.nodes.index(node) for node in edge] for edge in switch.edges]


def new_werner(switch, node):
    return (4 * setting(switch, "link_fidelity", node) - 1) / 3


def on_offer(switch, stock):
    return stock[0 if switch.pick == "youngest" else -1]


def fidelity(switch, stocks, group):
    if not all(stocks[node] for node in group):
        return 0.0
    w = np.array([on_offer(switch, stocks[node]).werner for node in group])
    return (np.prod((1 + w) / 2) + np.prod((1 - w) / 2) + np.prod(w)) / 2


def ready_edges(switch, stocks):
    return [
        edge
        for edge, group in enumerate(groups(switch))
        if all(stocks[node] for node in group)
        and fidelity(switch, stocks, group) >= setting(switch, "min_fidelity", edge) - 1e-12
    ]


def attempted(switch, stocks, queues, chosen):
    """The chosen edges that can be served; of two that clash, the lower index."""
    taken, busy = [], set()
    for edge in ready_edges(switch, stocks):
        group = groups(switch)[edge]
        room = len(taken) < (switch.max_swaps or math.inf)
        if chosen[edge] and queues[edge] and room and busy.isdisjoint(group):
            taken.append(edge)
            busy.update(group)
    return taken


def within_pool(switch, asked):
    allotment = list(asked)
    while sum(allotment) > switch.shared_memories:
        allotment[allotment.index(max(allotment))] -= 1
    return allotment


def purified(stock, most_rounds):
    shared = [r for r, count in Counter(h.rounds for h in stock).items() if count > 1]
    rounds = max((r for r in shared if r < most_rounds), default=None)
    if rounds is None:
        return [(stock, 1.0)]
    one, other = [held for held in stock if held.rounds == rounds][:2]
    rest = list(stock)
    rest.remove(one)
    rest.remove(other)
    product = one.werner * other.werner
    werner = (one.werner + other.werner + 4 * product) / (3 + 3 * product)
    merged = Held(werner, min(one.age, other.age), rounds + 1)
    return [((*rest, merged), (1 + product) / 2), (tuple(rest), (1 - product) / 2)]


def survivors(switch, node, stock):
    loss, kept = switch.decoherence[node], 1 - setting(switch, "fidelity_decay", node)
    for lost in itertools.product((False, True), repeat=len(stock)):
        older = (Held(h.werner * kept, h.age + 1, h.rounds) for h in stock)
        left = [h for h, gone in zip(older, lost, strict=True) if not gone]
        chance = math.prod(loss if gone else 1 - loss for gone in lost)
        yield ranked(h for h in left if h.age <= setting(switch, "cutoff", node)), chance


def with_arrivals(switch, node, stock, memories):
    attempts, rate = setting(switch, "attempts", node), switch.entanglement_rate[node]
    stock = stock[:memories]
    the_papers_rule = attempts == math.inf and not switch.shared_memories
    tries = 1 if the_papers_rule else int(min(attempts, memories - len(stock)))
    for gained in range(tries + 1):
        chance = math.comb(tries, gained) * rate**gained * (1 - rate) ** (tries - gained)
        yield ranked([*stock, *[Held(new_werner(switch, node), 0, 0)] * gained])[:memories], chance


@functools.cache
def node_law(switch, node, stock, used, memories, ends_slot=True):
    if used:
        stock = stock[1:] if switch.pick == "youngest" else stock[:-1]
    if not ends_slot:
        return {stock: 1.0}
    law = Counter()
    for first, a in purified(stock, setting(switch, "purify_rounds", node)):
        for second, b in survivors(switch, node, first):
            for third, c in with_arrivals(switch, node, second, memories):
                law[third] += a * b * c
    return +law


def node_laws(switch, stocks, taken, allotment, ends_slot=True):
    busy = {node for edge in taken for node in groups(switch)[edge]}
    return [
        node_law(switch, v, stock, v in busy, allotment[v], ends_slot)
        for v, stock in enumerate(stocks)
    ]


def queue_law(switch, edge, waiting, tried, ends_slot=True):
    rate, success = switch.request_rate[edge], setting(switch, "swap_success", edge) * tried
    if not ends_slot:
        arrivals = {0: 1.0}
    elif switch.arrivals == "poisson":
        arrivals = {n: math.exp(-rate) * rate**n / math.factorial(n) for n in range(30)}
    else:
        mix = {1: 1.0} if switch.arrivals == "bernoulli" else dict(switch.arrivals)
        batches = rate / sum(size * share for size, share in mix.items())
        arrivals = {0: 1 - batches} | {size: batches * share for size, share in mix.items()}
    law = Counter()
    for count, chance in arrivals.items():
        law[waiting + count - 1] += chance * success
        law[waiting + count] += chance * (1 - success)
    return +law


def stocks_in(switch, obs):
    stocks = []
    for node, count in enumerate(obs["entanglement"]):
        ages = obs["age"][node, :count].tolist() if "age" in obs else [0] * count
        kept = 1 - setting(switch, "fidelity_decay", node)
        werners = [new_werner(switch, node) * kept**age for age in ages]
        rounds = [0] * count
        if "rounds" in obs:
            werners, rounds = (obs[key][node, :count].tolist() for key in ("werner", "rounds"))
        stocks.append(tuple(map(Held, werners, ages, rounds)))
    return stocks


def as_observed(switch, stock):
    if not switch.has_ages:
        return len(stock)
    return tuple((round(held.werner, 9), held.age, held.rounds) for held in stock)


def best_gain(switch, weights, most_states):
    """The paper's MDP by value iteration on the states that can be reached, or None if too many."""
    counts_ages = switch.cutoff is not None or np.any(switch.fidelity_decay)

    def state_of(stocks):
        return tuple(tuple(h._replace(age=h.age * counts_ages) for h in own) for own in stocks)

    allotments = [tuple(switch.buffer_size)]
    if pool := switch.shared_memories:
        every = itertools.product(*(range(size + 1) for size in switch.buffer_size))
        allotments = [each for each in every if sum(each) <= pool]
    edges = len(switch.edges)
    places = {(0, ((),) * len(switch.nodes)): 0}  # the round, and the stocks
    states, owners, rewards, moves = list(places), [], [], []
    for owner, (swap_round, stocks) in enumerate(states):
        next_round = (swap_round + 1) % switch.swap_rounds
        choices = itertools.product((0, 1), repeat=edges)
        schedules = {tuple(attempted(switch, stocks, [1] * edges, each)) for each in choices}
        for taken, allotment in itertools.product(sorted(schedules), allotments):
            laws = node_laws(switch, stocks, taken, allotment, next_round == 0)
            for outcome in itertools.product(*(law.items() for law in laws)):
                following, chances = zip(*outcome, strict=True)
                if (state := (next_round, state_of(following))) not in places:
                    places[state] = len(states)
                    states.append(state)
                moves.append((len(owners), places[state], math.prod(chances)))
            owners.append(owner)
            rewards.append(sum(weights[e] * setting(switch, "swap_success", e) for e in taken))
        if len(states) > most_states:
            return None
    matrix, values = np.zeros((len(owners), len(states))), np.zeros(len(states))
    for choice, state, chance in moves:
        matrix[choice, state] += chance
    firsts = np.searchsorted(owners, range(len(states)))
    for _ in range(3_000):  # at half speed, so that no chain is periodic
        change = np.maximum.reduceat(rewards + matrix @ values, firsts) - values
        values += change / 2
    return change[0] * switch.swap_rounds


def cost_of(switch, queues):
    return sum(setting(switch, "holding_cost", e) * waiting for e, waiting in enumerate(queues))
