"""``compare``: a sweep from Python."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from qswitch_gym import Trace
from qswitch_gym.files import SwitchLike
from qswitch_gym.support.errors import warn

from ..measure.longer_slot.coarsening import changed_by_coarsening
from ..measure.traces import replications_for
from ..support.locking import locked
from ..sweeps.config import new_config, new_scenarios, with_traces
from ..sweeps.players import any_foreign, new_players
from ..sweeps.runner import run_sweep
from .report import write_outputs


def compare(
    policies: Any,
    switch: SwitchLike | Iterable[SwitchLike],
    loads: Iterable[float | None] | None = None,
    *,
    slots: int | None = None,
    replications: int | None = None,
    seed: int = 0,
    limits: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    coarsen: bool | int = False,
    progress: bool = True,
    within: str | float | None = None,
    share: float | None = None,
    trace: Trace | Sequence[Trace] | None = None,
) -> pd.DataFrame:
    """A row for each scenario, load and policy, all on the same seeds.

    Args:
        policies: Names, objects, classes or functions; or a dict of them by title.
        switch: One scenario or several.
        loads: Fractions of capacity. ``None``, alone or in the list, is a scenario's own rates.
        slots: The length of a replication. By default it follows the demand, and a row runs on if
            its queues have not settled or its goal is not decided.
        replications: Independent runs of each row: by default 8, or one for each trace of a list.
        seed: That of the first replication.
        limits: Measure each policy's stability limit too: the column ``carried``.
        out: A folder for the cells, the CSV files and the report. The same call resumes it.
        overwrite: Replace the results in ``out`` rather than resume or refuse.
        jobs: Worker processes; by default one for each core.
        scheduler: The address of a Dask scheduler, to run there instead.
        time_limit: Seconds after which a cell is stopped, and fails its own row.
        coarsen: Simulate with a slot this many times as long; True chooses, as the command does.
            ``slots`` then counts the long ones, and the values are converted back. The error
            of that is measured and added to each interval, or else the value is withheld.
        progress: Show a bar on a terminal.
        within: A number of slots, or a time such as ``"50ms"``. It adds the columns ``on_time``,
            the least share of any edge's requests that were served so soon, and ``worst_edge``.
        share: With ``within``, the share of every edge's requests that should be on time. It adds
            the column ``meets``, which is empty where the runs cannot tell.
        trace: As for ``evaluate``. The folder ``out`` keeps it.

    Raises:
        InputError: If a load cannot be reached, or ``out`` holds other results or files. A policy
            that fails raises nothing: its row says why.
    """
    players = new_players(policies)
    scenarios = new_scenarios(switch, coarsen, any_foreign(players))
    replications = replications_for(trace, replications)
    if trace is not None:
        is_fixed = not isinstance(coarsen, bool)
        scenarios = [with_traces(each, trace, replications, is_fixed) for each in scenarios]
    for each in scenarios:
        change = changed_by_coarsening(each.switch)
        if change and each.coarsening > 1 and any_foreign(players):
            warn(f"on {each.name}, policies {change} in slots {each.coarsening:,} times as long")
    config = new_config(
        scenarios, players, loads, slots, replications, seed, limits, within=within, share=share
    )
    folder = None if out is None else Path(out).expanduser()
    with locked(folder):
        results = run_sweep(
            config,
            folder,
            overwrite=overwrite,
            jobs=jobs,
            scheduler=scheduler,
            time_limit=time_limit,
            progress=progress,
        )
        if folder is not None:
            write_outputs(results, folder)
    for note in dict.fromkeys(
        f"{row.scenario}: {row.note}" for row in results.rows if row.evaluation and row.note
    ):
        warn(note)
    return results.frame()
