"""From the times in a log to slots."""

import re
import warnings
from typing import Any

import numpy as np

from ..files.networks.cells import Row, checked, decimal, has_decimal_commas, is_number
from ..support import checks, limits
from ..support.arrays import Array, Bools, Floats, Ints
from ..support.errors import InputError, show
from ..switch.description import Switch
from ..switch.titles import SECONDS
from .table import Log, words_of

_UNITS = {"slots": None, "slot": None, **SECONDS}
_UNIX_TIMES = 1e9  # seconds from here on count from 1970, and so are dates
_ROUNDING = 1e-15  # so that 0.3 s is in the fourth slot of 0.1 s
_ISO = r"\d{4}[-/.]"
_TIME_OF_DAY = r"\d+:\d\d(:\d\d([.,]\d+)?)?"
_ZONE = r":\d\d(?:\.\d+)?\s*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$"


class Clock:
    """``slots`` has the slot of each row of the log."""

    def __init__(self, log: Log, switch: Switch, unit: str | None, dayfirst: bool | None) -> None:
        self._log = log
        self._switch = switch
        self._first: Any = 0  # the time at which slot 0 starts
        self._has_numbers = is_number(log.times[0])
        if self._has_numbers:
            if dayfirst is not None:
                raise InputError("its times are numbers, so dayfirst has no meaning")
            times: Array = self._numbers()
            self._seconds = self._seconds_in_a_unit(times, unit)
            if self._seconds and times.min() * self._seconds >= _UNIX_TIMES:
                self._first = times.min()
        else:
            if unit is not None:
                raise InputError("its times are dates, so unit has no meaning")
            times = self._nanoseconds(dayfirst)
            self._seconds = 1e-9
            self._first = times.min()
        slots = self._slots_at(times)
        self._require(slots >= 0, "is before slot 0")
        self._require(slots < limits.TRACE_SLOTS, f"is past {limits.TRACE_SLOTS:,} slots")
        self.slots: Ints = slots.astype(np.int64)

    def slot_of(self, time: Any) -> int:
        """For a time of the same kind as the log's. One before the first request is in slot 0."""
        field = "a time in entanglement_rate"
        if self._has_numbers:
            return max(int(self._slots_at(np.array(checks.number(field, time)))), 0)
        read = self._dates([str(time)], self._dayfirst)
        if np.isnat(read).any() or _has_zones([str(time)]).any() != self._has_zones:
            example = show(self._log.times[0])
            raise InputError(f"{field} is {show(time)}; write it like the log's, such as {example}")
        return max(int(self._slots_at(read.view(np.int64)).item()), 0)

    def _slots_at(self, times: Array) -> Floats:
        if self._seconds is None:
            return times
        if not self._switch.slot_seconds:
            raise InputError(
                f"its times are seconds or dates, but {self._switch.name} has no slot_seconds"
            )
        # A date is a whole number, but a great float has lost its last digits.
        doubt = _ROUNDING * (times if times.dtype.kind == "f" else times - self._first)
        slots: Floats = (times - self._first + doubt) * self._seconds / self._switch.slot_seconds
        return np.floor(slots)

    def _require(self, is_fine: Bools, fault: str) -> None:
        if not is_fine.all():
            row = int(is_fine.argmin())
            line = f"line {self._log.lines[row]}"
            try:
                time = checked(self._log.times[row])
            except InputError as error:
                raise InputError(f"{line}: {error}") from None
            raise InputError(f"{line}: the time {show(time)} {fault}")

    def _numbers(self) -> Floats:
        import pandas as pd

        texts = self._log.times
        if any("," in text for text in texts):
            with_commas = has_decimal_commas([Row(0, texts)])
            texts = list(texts)
            for row, line in enumerate(self._log.lines):
                try:
                    texts[row] = decimal("the time", texts[row], with_commas)
                except InputError as error:
                    raise InputError(f"line {line}: {error}") from None
        self._require(np.isfinite(pd.to_numeric(texts, errors="coerce")), "is no number")
        return np.array(texts, float)  # which rounds more exactly

    def _seconds_in_a_unit(self, times: Floats, given: str | None) -> float | None:
        """None for slots."""
        stated = {_UNITS[word] for word in words_of(self._log.title) if word in _UNITS}
        if given is not None:
            stated.add(checks.choice("unit", given, _UNITS))
        if len(stated) > 1:
            raise InputError(f"the title {show(self._log.title)} and the unit disagree")
        is_whole = times == times.round()
        if not stated and self._switch.slot_seconds and is_whole.all():
            raise InputError(
                f"the times under {show(self._log.title)} may be slots or seconds; call that "
                "column slot or seconds, or pass unit"
            )
        seconds = stated.pop() if stated else (1.0 if self._switch.slot_seconds else None)
        if seconds is None:
            self._require(is_whole, "is no whole number of slots; seconds need slot_seconds")
        return seconds

    def _nanoseconds(self, dayfirst: bool | None) -> Ints:
        texts = self._log.times
        has_zones = _has_zones(texts)
        self._has_zones = bool(has_zones[0])
        self._is_time_of_day = bool(re.fullmatch(_TIME_OF_DAY, texts[0]))
        is_plain = self._is_time_of_day or re.match(_ISO, texts[0]) or dayfirst is not None
        orders = [bool(dayfirst)] if is_plain else [True, False]
        readings = {order: self._dates(texts, order) for order in orders}
        self._dayfirst = min(readings, key=lambda order: np.isnat(readings[order]).sum())
        dates = readings[self._dayfirst]
        self._require(~np.isnat(dates), "cannot be read as the other times are")
        self._require(
            has_zones == self._has_zones, "and the first must both have a zone, or neither"
        )
        for other in readings.values():
            if not np.isnat(other).any():
                advice = "write it like 2027-04-03, or pass dayfirst"
                self._require(other == dates, f"may have its day or its month first; {advice}")
        nanoseconds: Ints = dates.view(np.int64)
        return nanoseconds

    def _dates(self, texts: list[str], dayfirst: bool) -> Array:
        """NaT where a text does not have the form of the log's first, or that of ISO 8601."""
        import pandas as pd
        from pandas.tseries.api import guess_datetime_format

        written = pd.Series(texts, dtype=str).str.replace(r"(:\d\d),(?=\d)", r"\1.", regex=True)
        if self._is_time_of_day:
            written = "2000-01-01 " + written.str.replace(r"^(\d):", r"0\1:", regex=True)
        dates = pd.Series(pd.NaT, written.index, "datetime64[ns, UTC]")
        is_iso = written.str.match(_ISO)
        forms = ["ISO8601"]
        with warnings.catch_warnings(action="ignore"):
            # A program may leave out a fraction of a second, or the seconds, where that is 0.
            examples = written[~is_iso].groupby(written.str.count("[:.]")).first()
            forms += filter(None, (guess_datetime_format(x, dayfirst=dayfirst) for x in examples))
        for form in forms:
            left = dates.isna() & (is_iso == (form == "ISO8601"))
            form = _in_order(form, dayfirst)
            found = pd.to_datetime(written[left], format=form, errors="coerce", utc=True)
            dates[left] = found.where(found.dt.year.between(1700, 2200))
        read: Array = dates.dt.tz_localize(None).to_numpy()
        return read


def _has_zones(texts: list[str]) -> Bools:
    return np.array(list(map(re.compile(_ZONE).search, texts)), np.bool_)


def _in_order(form: str, dayfirst: bool) -> str:
    """pandas takes the other order if an example fits only that."""
    return re.sub(r"%[dm](\W)%[dm]", r"%d\1%m" if dayfirst else r"%m\1%d", form)
