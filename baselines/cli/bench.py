"""``qswitch bench``."""

import itertools
import sys
from argparse import Namespace
from pathlib import Path

from tqdm import tqdm

from qswitch_gym import Switch
from qswitch_gym.switch.traffic import patient_remark

from ..core.policy import policy_names
from ..learned.agents import trained_here
from ..measure.evaluation import slots_for
from ..measure.figures import FIGURES
from ..measure.longer_slot.coarsening import coarse
from ..measure.statistics import SHORTEST_RUN
from ..reports import formatting, legend, variation
from ..reports.report import write_outputs
from ..support.locking import locked
from ..support.tables import print_table
from ..sweeps.config import Config, new_config
from ..sweeps.folder import REPORT, TABLE
from ..sweeps.players import any_foreign, new_players
from ..sweeps.results.rows import Row
from ..sweeps.runner import run_sweep
from ..sweeps.status import Status
from .arguments import DEFAULT_LOADS, DEFAULT_SCENARIOS, DEFAULT_SLOTS
from .scenarios import flags_of, scenarios_of

_REPORT_ONLY = (*(each.title for each in FIGURES.values() if each.is_rough), "gap to optimal")
# In a replication, by default.
_REQUESTS = 5_000
_MOST_SLOTS = 5_000_000
# In a replication for a limit, which reads high on few requests for each edge.
_PER_EDGE = 1_500
_MOST_REQUESTS = 100_000


def _default_lengths(switches: list[Switch]) -> tuple[int, int]:
    """The slots of a replication, and of one for the stability limit."""
    slots = max(slots_for(each, _REQUESTS, DEFAULT_SLOTS, _MOST_SLOTS) for each in switches)
    return slots, max(
        slots_for(
            each, min(_PER_EDGE * len(each.edges), _MOST_REQUESTS), 2 * slots, 2 * _MOST_SLOTS
        )
        for each in switches
    )


def _config(arguments: Namespace) -> Config:
    sources = arguments.scenarios or DEFAULT_SCENARIOS
    players = new_players(arguments.policy or policy_names())
    scenarios = [
        s for source in sources for s in scenarios_of(source, arguments, any_foreign(players))
    ]
    agents = {path: None for each in scenarios for path in trained_here((each.varied or each)[0])}
    slots = arguments.slots
    limit_slots = arguments.limit_slots
    if slots is None:
        slots, usual_limit = _default_lengths([coarse(s.switch, s.coarsening) for s in scenarios])
    else:
        usual_limit = max(2 * slots, SHORTEST_RUN)
    if limit_slots is None:
        limit_slots = usual_limit
    asks_about_its_own_demand = arguments.vary or arguments.scale or arguments.within
    return new_config(
        scenarios,
        players + (new_players(list(agents)) if agents and not arguments.policy else []),
        arguments.load or ([None] if asks_about_its_own_demand else DEFAULT_LOADS),
        slots,
        arguments.replications,
        arguments.seed,
        arguments.limits,
        None if limit_slots == "auto" else limit_slots,
        flags_of(arguments),
        arguments.within,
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
