"""``qswitch analyze``."""

import json
import sys
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

from qswitch_gym import InputError
from qswitch_gym.support import checks
from qswitch_gym.switch.traffic import with_patient_users

from ..analysis import findings
from ..analysis.findings import Analysis
from ..analysis.stages import stages
from ..measure.capacity import EXACT
from ..support.storage import require_picture, unused
from ..support.tables import print_table
from ..sweeps.config import Scenario
from .scenarios import scenarios_of


def run(arguments: Namespace) -> None:
    scenarios = scenarios_of(arguments.scenario, arguments)
    if arguments.edges and (arguments.vary or arguments.plot is None):
        raise InputError("--edges chooses the edges of a slice, so it needs --plot and no --vary")
    plot = None
    if arguments.plot is not None:
        named = Path(arguments.plot).expanduser()
        plot = require_picture(named) if arguments.plot else unused(Path("capacity.png"))
    if plot and not arguments.vary:
        from ..reports.capacity_slice import chosen_edges, draw_slice

        pair = chosen_edges(scenarios[0].switch, arguments.edges)
    settings = (
        checks.integer("--max-states", arguments.max_states, 1),
        checks.positive("--time-budget", arguments.time_budget),
    )
    if arguments.vary:
        analyses = _varied(scenarios, settings, arguments.json)
        if plot:
            from ..reports.variation import draw_capacities

            draw_capacities(scenarios, analyses, plot)
    else:
        _single(scenarios[0], settings, arguments.json)
        if plot:
            draw_slice(with_patient_users(scenarios[0].switch), pair, plot)
    if plot:
        print(f"Wrote {plot}", file=sys.stderr if arguments.json else sys.stdout)


def _single(scenario: Scenario, settings: tuple[int, float], as_json: bool) -> None:
    found = stages(scenario.switch, scenario.coarsening, *settings, rank=True)
    if as_json:
        _print_json(asdict(list(found)[-1]))
        return
    print(f"{scenario.name}, with a time budget of {settings[1]:g} s")
    print(findings.labelled(findings.first_lines(next(found))), flush=True)
    analysis = next(found)
    print(findings.labelled(findings.capacity_lines(analysis)), flush=True)
    print(findings.answer(analysis), flush=True)
    if closing := findings.closing_text(next(found)):
        print(closing)


def _varied(
    scenarios: list[Scenario], settings: tuple[int, float], as_json: bool
) -> list[Analysis]:
    analyses = [list(stages(s.switch, s.coarsening, *settings, rank=False))[-1] for s in scenarios]
    pairs = [
        (s.varied, analysis) for s, analysis in zip(scenarios, analyses, strict=True) if s.varied
    ]
    if as_json:
        _print_json(
            [{"key": key, "value": value} | asdict(each) for (_, key, value), each in pairs]
        )
        return analyses
    lines = [[pairs[0][0][1], "carries", "capacity", "basis"]]
    for (_, _, value), each in pairs:
        ends = (
            [each.capacity]
            if each.capacity is not None and each.load_basis == EXACT
            else [each.capacity_low, each.capacity_high]
        )
        basis = " to ".join(dict.fromkeys([each.low_basis, each.high_basis]))
        verdict = {True: "yes", False: "no", None: "maybe"}[each.carries]
        lines.append([value, verdict, findings.as_factor(each, *ends), basis])
    print_table(lines, "<")
    if remark := next(filter(None, (each.remark for each in analyses)), ""):
        print(f"Each capacity is that {remark}.")
    if any(each.timed_out for each in analyses):
        print(findings.TIMED_OUT)
    return analyses


def _print_json(document: Any) -> None:
    """JSON has no infinity."""
    print(json.dumps(json.loads(json.dumps(document), parse_constant=lambda name: None), indent=2))
