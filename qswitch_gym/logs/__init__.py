"""``load_trace``: from a log of requests to a ``Trace``."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..files import SwitchLike, load_switch
from ..files.fields import located
from ..support import checks, limits
from ..support.errors import InputError, show
from ..world.trace import Trace, summed_entries
from .stored import SUFFIX, read_stored
from .table import read_log
from .times import Clock


def load_trace(
    path: str | os.PathLike[str],
    switch: SwitchLike,
    *,
    entanglement_rate: Mapping[Any, Any] | None = None,
    slots: int | None = None,
    unit: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Trace:
    """The trace of a log that has a row for each request, with its time and its users.

    Times are slots, seconds or dates. With dates, the first request is in slot 0.

    Args:
        path: A CSV, text or Excel file; or the ``trace.npz`` of a result folder.
        switch: Its nodes are the users. For seconds or dates, it needs ``slot_seconds``.
        entanglement_rate: As a dict for ``Trace``, but with times like those of the log as keys.
        slots: The length. By default the trace ends with its last request or change of rate.
        unit: Of times that are numbers, if their title does not say: ``"slots"``, ``"s"``,
            ``"ms"`` and so on.
        dayfirst: Whether a date such as 03/04/2027 is the 3rd of April.
        encoding: That of a text file, if it is not UTF-8.
        sheet: That of a workbook, if it has several.

    Raises:
        InputError: If a row has a user or an edge that the switch lacks, or a time that cannot be
            read or could be read two ways. The message names the line.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is {show(path)}; it must name a file")
    file = Path(path).expanduser()
    switch = load_switch(switch)
    with located(str(file)):
        if file.suffix.lower() == SUFFIX:
            if any(
                x is not None for x in (entanglement_rate, slots, unit, dayfirst, encoding, sheet)
            ):
                raise InputError("a stored trace is whole, and takes no options")
            return read_stored(file).as_trace().fitted_to(switch).as_trace()
        if not isinstance(entanglement_rate or {}, Mapping):
            raise InputError(f"entanglement_rate is {show(entanglement_rate)}; it must be a dict")
        log = read_log(file, switch, encoding, sheet)
        clock = Clock(
            log, switch, unit, None if dayfirst is None else checks.flag("dayfirst", dayfirst)
        )
    changes = {clock.slot_of(time): rates for time, rates in (entanglement_rate or {}).items()}
    if len(changes) < len(entanglement_rate or {}):
        raise InputError("two times in entanglement_rate fall into one slot; keep one")
    needed = max(int(clock.slots.max()), *changes, 0) + 1
    length = needed if slots is None else checks.integer("slots", slots, needed, limits.TRACE_SLOTS)
    requests = summed_entries(
        np.array(log.edges), clock.slots, np.array(log.counts), len(switch.edges)
    )
    fitted = Trace(entanglement_rate=changes, slots=length).fitted_to(switch)
    return fitted._replace(requests=requests).as_trace()
