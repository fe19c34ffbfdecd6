"""``qswitch bench``."""

import sys
from argparse import Namespace
from pathlib import Path

from qswitch_gym import load_switch

from ..core.policy import policy_names
from ..measure.statistics import SHORTEST_RUN
from ..reports import formatting
from ..reports.report import write_outputs
from ..rl.agents import trained_here
from ..sweeps.config import new_config
from ..sweeps.folder import REPORT, TABLE
from ..sweeps.runner import run_sweep
from ..sweeps.status import Status
from .arguments import DEFAULT_LOADS, DEFAULT_SCENARIOS
from .printing import print_table

_REPORT_ONLY = ("median wait", "99% wait", "wasted", "gap to optimal")


def run(arguments: Namespace) -> int:
    scenarios = arguments.scenarios or DEFAULT_SCENARIOS
    agents = (path for each in scenarios for path in trained_here(load_switch(each).name))
    limit_slots = arguments.limit_slots
    if limit_slots is None:
        limit_slots = max(2 * arguments.slots, SHORTEST_RUN)
    config = new_config(
        scenarios,
        arguments.policy or [*policy_names(), *agents],
        arguments.load or DEFAULT_LOADS,
        arguments.slots,
        arguments.replications,
        arguments.seed,
        arguments.limits,
        None if limit_slots == "auto" else limit_slots,
    )
    folder = Path(arguments.out).expanduser() if arguments.out else config.default_folder()
    results = run_sweep(
        config,
        folder,
        overwrite=arguments.overwrite,
        jobs=arguments.jobs,
        scheduler=arguments.scheduler,
        time_limit=arguments.time_limit,
    )
    for rows in formatting.by_load(results.rows):
        print(f"\n{formatting.title(rows[0])}")
        print_table(formatting.table(rows, _REPORT_ONLY))
    print("\n± is a 95% interval; 'carries' is the stability limit, as a load.")
    if any(row.evaluation and row.evaluation.stable is None for row in results.rows):
        print("? marks a run too short to tell whether it is stable; raise --slots.")
    failed = [row for row in results.rows if row.status == Status.FAILED]
    for note in formatting.notes([row for row in results.rows if row.status != Status.FAILED]):
        print(note)
    write_outputs(results, folder)  # last, so that a locked file does not hold back the tables
    print(f"Wrote {folder / TABLE} and {folder / REPORT}", flush=True)
    for note in formatting.notes(failed):
        print(f"qswitch: error: {note}", file=sys.stderr)
    return 1 if failed or not any(row.evaluation for row in results.rows) else 0
