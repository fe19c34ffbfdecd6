"""``qswitch bench``."""

import itertools
import sys
from argparse import Namespace
from pathlib import Path

from tqdm import tqdm

from qswitch_gym import InputError, load_trace
from qswitch_gym.switch.traffic import patient_remark

from ..core.policies import policy_names
from ..learned.agents import trained_here
from ..measure.figures import FIGURES
from ..measure.lengths import slots_for
from ..measure.longer_slot.coarsening import coarse
from ..measure.statistics import SHORTEST_RUN
from ..measure.traces import replications_for
from ..reports import formatting, legend, variation
from ..reports.report import write_outputs
from ..support.locking import locked
from ..support.tables import print_table
from ..sweeps.config import Config, Scenario, new_config, usual_slots, with_traces
from ..sweeps.folder import REPORT, TABLE
from ..sweeps.players import any_foreign, new_players
from ..sweeps.results.rows import Row
from ..sweeps.runner import run_sweep
from ..sweeps.status import Status
from .arguments import DEFAULT_LOADS, DEFAULT_SCENARIOS
from .scenarios import flags_of, scenarios_of

_REPORT_ONLY = (*(each.title for each in FIGURES.values() if each.is_rough), "gap to optimal")
# In a replication for a limit, which reads high on few requests for each edge.
_PER_EDGE = 1_500
_MOST_REQUESTS = 100_000
_MOST_LIMIT_SLOTS = 10_000_000


def _limit_slots(arguments: Namespace, scenarios: list[Scenario]) -> int | None:
    """The length of a replication for the stability limit; None to let each choose its own."""
    if arguments.limit_slots is not None:
        return None if arguments.limit_slots == "auto" else int(arguments.limit_slots)
    if arguments.slots is not None:
        return max(2 * int(arguments.slots), SHORTEST_RUN)
    switches = [coarse(each.switch, each.coarsening) for each in scenarios]
    least = 2 * usual_slots(scenarios)
    return max(
        slots_for(each, min(_PER_EDGE * len(each.edges), _MOST_REQUESTS), least, _MOST_LIMIT_SLOTS)
        for each in switches
    )


def _with_logs(
    scenario: Scenario, logs: list[str], replications: int, arguments: Namespace
) -> Scenario:
    traces = [load_trace(log, scenario.switch) for log in logs]
    traced = with_traces(scenario, traces if traces[1:] else traces[0], replications, False)
    if any(trace.requests for trace in traced.traces) and arguments.scale:
        raise InputError("--scale would scale the request rates, which the trace replaces")
    if traced.coarsening < scenario.coarsening:
        print("qswitch: note: the trace's rates need the true slot after all", file=sys.stderr)
    return traced


def _config(arguments: Namespace) -> Config:
    sources = arguments.scenarios or DEFAULT_SCENARIOS
    players = new_players(arguments.policy or policy_names())
    scenarios = [
        s for source in sources for s in scenarios_of(source, arguments, any_foreign(players))
    ]
    logs = arguments.trace or []
    replications = replications_for(logs if logs[1:] else None, arguments.replications)
    if logs:
        scenarios = [_with_logs(each, logs, replications, arguments) for each in scenarios]
    agents = {path: None for each in scenarios for path in trained_here((each.varied or each)[0])}
    limits = arguments.limits
    if limits is None:
        limits = (arguments.share is None and not logs) or arguments.limit_slots is not None
    elif not limits and arguments.limit_slots is not None:
        raise InputError("--limit-slots and --no-limits exclude each other; give one")
    asks_about_its_own_demand = arguments.vary or arguments.scale or arguments.within or logs
    return new_config(
        scenarios,
        players + (new_players(list(agents)) if agents and not arguments.policy else []),
        arguments.load or ([None] if asks_about_its_own_demand else DEFAULT_LOADS),
        arguments.slots,
        replications,
        arguments.seed,
        limits,
        _limit_slots(arguments, scenarios),
        [*flags_of(arguments), *(["--trace", *logs] if logs else [])],
        arguments.within,
        arguments.share,
    )


def _print_rows(rows: list[Row]) -> None:
    with tqdm.external_write_mode():
        print(f"\n{formatting.title(rows[0])}")
        print_table(formatting.table(rows, (*_REPORT_ONLY, "carries")))
        sys.stdout.flush()


def run(arguments: Namespace) -> int:
    config = _config(arguments)
    folder = Path(arguments.out).expanduser() if arguments.out else config.default_folder()
    with locked(folder):
        return _run_and_report(config, folder, arguments)


def _run_and_report(config: Config, folder: Path, arguments: Namespace) -> int:
    results = run_sweep(
        config,
        folder,
        overwrite=arguments.overwrite,
        jobs=arguments.jobs,
        scheduler=arguments.scheduler,
        time_limit=arguments.time_limit,
        announce=_print_rows,
    )
    for name, own in itertools.groupby(results.rows, lambda row: row.scenario):
        rows = list(own)
        if lines := formatting.limit_table(rows):
            print(f"\n{name}: stability limits {patient_remark(rows[0].switch)}".rstrip())
            print_table(lines)
    for name, rows in variation.series(results.rows).items():
        print(f"\n{name} against {rows[0].varied[1]}")
        print_table(variation.table(rows))
    for title, lines in (
        ("Policies", legend.policy_lines(results.rows)),
        ("Columns", legend.column_lines(results.rows, _REPORT_ONLY)),
    ):
        print(f"\n{title}")
        print_table(lines, "<")
    for name, own in itertools.groupby(results.rows, lambda row: row.scenario):
        rows = list(own)
        print(f"\n{name}: {legend.finding(rows)}")
        for note in formatting.notes([row for row in rows if row.status != Status.FAILED]):
            print(note)
        if sentence := legend.what_each_carries(rows):
            print(sentence)
    failed = [row for row in results.rows if row.status == Status.FAILED]
    write_outputs(results, folder)  # last, so that a locked file does not hold back the tables
    print(f"Wrote {folder / TABLE} and {folder / REPORT}", flush=True)
    for note in formatting.notes(failed):
        print(f"qswitch: error: {note}", file=sys.stderr)
    return 1 if failed or not any(row.evaluation for row in results.rows) else 0
