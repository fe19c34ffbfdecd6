"""One plan, an LP and its decomposition, against the plain way with PuLP and networkx.

The plain way builds each LP anew, starts from single edges, and prices with networkx. With
mixed rates no blossom can bind, so it writes none out. It needs PuLP 3.3, which bundles CBC.
"""

import itertools
import time

import networkx as nx
import numpy as np
import pulp

from baselines.lp.decomposition import mixture_for
from baselines.lp.relaxation import Relaxation
from qswitch_gym import Switch


def plain_plan(switch, weights, solver):
    edges = list(switch.edges)
    problem = pulp.LpProblem("rates", pulp.LpMinimize)
    rates = {edge: problem.add_variable(f"x{i}", lowBound=0) for i, edge in enumerate(edges)}
    problem += pulp.lpSum(
        -weight * rates[edge] for edge, weight in zip(edges, weights, strict=True)
    )
    for node, supply in enumerate(switch.entanglement_rate):
        problem += pulp.lpSum(rates[edge] for edge in edges if node in edge) <= supply
    problem.solve(solver)
    wanted = {edge: rate.value() for edge, rate in rates.items() if rate.value() > 1e-9}

    columns = [{edge} for edge in wanted]
    while True:
        master = pulp.LpProblem("mixture", pulp.LpMinimize)
        shares = [master.add_variable(f"p{i}", lowBound=0) for i in range(len(columns))]
        master += pulp.lpSum(shares)
        for row, (edge, rate) in enumerate(wanted.items()):
            covering = (p for p, column in zip(shares, columns, strict=True) if edge in column)
            master += pulp.lpSum(covering) == rate, f"r{row}"
        master.solve(solver)
        if master.objective.value() <= 1 + 1e-7:
            return -problem.objective.value()
        graph = nx.Graph()
        for row, edge in enumerate(wanted):
            graph.add_edge(*edge, weight=master.get_constraint_by_name(f"r{row}").pi)
        columns.append({tuple(sorted(pair)) for pair in nx.max_weight_matching(graph)})


def mean_plan(plan, weights):
    start = time.perf_counter()
    values = list(map(plan, weights))
    return (time.perf_counter() - start) / len(weights), values


def own_planner(switch):
    relaxation = Relaxation(switch, blossoms=True)

    def plan(weights):
        rates = relaxation.solve(weights)
        mixture_for(switch, rates)
        return weights @ rates

    plan(np.arange(len(switch.edges), dtype=float))
    return plan


def complete(nodes, rates):
    edges = itertools.combinations(range(nodes), 2)
    return Switch(edges, entanglement_rate=rates, decoherence=0, buffer_size=1, request_rate=0)


def measure(targets):
    rng = np.random.default_rng(0)
    solvers = {"CBC": pulp.PULP_CBC_CMD(msg=False), "HiGHS": pulp.HiGHS(msg=False)}
    for nodes in (16, 32, 64):
        switch = complete(nodes, rng.uniform(0.1, 0.65, nodes))
        weights = rng.uniform(1, 100, (20, len(switch.edges)))
        own, values = mean_plan(own_planner(switch), weights)
        for name, solver in solvers.items():
            plain, checks = mean_plan(lambda w, a=switch, b=solver: plain_plan(a, w, b), weights)
            np.testing.assert_allclose(values, checks, rtol=1e-6)
            detail = f"{own * 1e3:.2f} against {plain * 1e3:.0f} ms"
            floor = 20 * (name == "CBC")
            targets.add(
                f"speed-up on K{nodes}, PuLP with {name}", detail, plain / own, floor or -np.inf
            )
    for nodes in (16, 31, 32, 64):
        switch = complete(nodes, rng.uniform(0.95, 1, nodes))
        own, _ = mean_plan(own_planner(switch), rng.uniform(1, 100, (20, len(switch.edges))))
        targets.add(f"ms for a plan on K{nodes}", "rates from 0.95 to 1", own * 1e3)
