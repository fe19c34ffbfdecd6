"""Opens the result folders of earlier releases.

| version | its cells lack                                                  |
| ------- | --------------------------------------------------------------- |
| 1       | fidelity and key rate, since it knew only the paper's model     |
| 1, 2    | the share of the slots that an agent handed over to ``priced``  |
| 1 to 3  | the stock                                                       |
| 1 to 4  | the waits, the fidelity of each edge and the unsorted key rate  |
| 1 to 5  | what the stock gained; and version 5 counted waits in fixed bins |

Up to version 5, a figure was the mean of each replication's own, and the verdict was on the total
backlog alone. Such a folder still opens with the values and verdicts that it showed.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qswitch_gym import Switch
from qswitch_gym.support.arrays import Ints
from qswitch_gym.switch.traffic import can_lose

from ..measure import waits
from ..measure.replication import Replication
from ..measure.runs import Runs
from ..measure.statistics import estimate, scaled
from ..support.ownership import LEDGER, OwnedFolder

POOLED_SINCE = 6  # the first version with today's estimators

_LACKED = "unsorted_key_rate, on_time, and each edge's p99_wait and fidelity"
_TEXTS = ("note", "reference", "worst_edge")
_EXACT_BINS = 1024
_BIN_RATIO = 1.005


class EarlierRuns(Runs):
    """From the runs that a folder before version 6 stores."""

    def __init__(
        self, switch: Switch, slots: int, stored: Sequence[dict[str, Any]], factor: int
    ) -> None:
        super().__init__(switch, slots, list(map(_upgraded, stored)), factor)
        for name in ("median_wait", "p99_wait"):
            self.stored_figures[name] = scaled(
                estimate([run[name] for run in stored]), factor, 1 - factor
            )
        if can_lose(switch):
            with np.errstate(invalid="ignore"):
                losses = (self["lost"] @ switch.holding_cost) / (
                    self["arrived"] @ switch.holding_cost
                )
            self.stored_figures["loss"] = estimate(losses)
        shares = [run.get("handed_over", math.nan) for run in stored]
        self.stored_columns["handed_over"] = float(np.mean(shares))
        if "waits" not in stored[0]:
            self.stored_columns["lacks"] = _LACKED

    @property
    def stable(self) -> bool | None:
        return self.verdict_on_the_total


def _upgraded(run: dict[str, Any]) -> Replication:
    served = np.array(run["served"])
    nothing = [0.0] * len(served)
    lacking = {
        "key_rate": served.sum(),  # in the paper's model, each service yields one bit
        "stock": [],
        "lost": nothing,
        "waited": nothing,
        "infidelity": (served * np.nan_to_num(1 - run.get("fidelity", 1.0))).tolist(),
        "unsorted_key_rate": math.nan,
        "stock_gained": 0,
    }
    binned = waits.unpacked(run["waits"]).T if "waits" in run else np.zeros((2, 0, 0), np.int64)
    served_waits, still_waiting = (waits.packed(_rows_of(counts)) for counts in binned)
    return Replication.from_stored(
        lacking | run | {"waits": served_waits, "still_waiting": still_waiting}
    )


def _rows_of(counts: Ints) -> Ints:
    """From (bins, edges). A bin held one wait up to 1,024 slots, and then spanned 0.5%."""
    bins, edges = np.nonzero(counts)
    shortest, longest = (
        np.where(each <= _EXACT_BINS, each, _EXACT_BINS * _BIN_RATIO ** (each - _EXACT_BINS))
        for each in (bins - 1, bins)
    )
    return np.column_stack([edges, shortest + 1, longest, counts[bins, edges]]).astype(np.int64)


def as_written(table: pd.DataFrame, folder: Path, name: str) -> pd.DataFrame:
    """The table with the values of the folder's own file ``name``, unless that was edited."""
    is_edited = (folder / LEDGER).exists() and not OwnedFolder(folder).owns(name)
    if is_edited or not (folder / name).is_file():
        return table
    written = pd.read_csv(
        folder / name,
        dtype=dict.fromkeys(_TEXTS, str),
        float_precision="round_trip",
        encoding_errors="replace",
    )
    if len(written) != len(table) or not np.allclose(written.get("load", math.nan), table["load"]):
        return table
    # Names stay as the manifest has them, since the file escapes those that look like formulas.
    values = written.drop(
        columns=["scenario", "policy", "varied_key", "varied_value"], errors="ignore"
    )
    return table.assign(**values.fillna(dict.fromkeys(_TEXTS, "")))
