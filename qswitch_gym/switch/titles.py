"""Which of our keys a column or an attribute stands for, and in what unit, from its title.

``Deadline (ms)``, for example, is ``deadline_seconds``, with its values divided by 1,000.
"""

import difflib
import re
from typing import Any, NamedTuple

from ..support.errors import InputError, show
from .names import numeric, plain_key
from .parameters import EDGE, NODE, PARAMETERS, SWITCH, keys_of, quantity_of

ALL_KEYS = (*keys_of(NODE), *keys_of(EDGE), *keys_of(SWITCH))


class _Unit(NamedTuple):
    ending: str  # of the keys in its dimension; empty for a plain number
    factor: float


_SECONDS_IN = {
    "ns nanosecond nanoseconds": 1e-9,
    "us µs μs microsecond microseconds": 1e-6,
    "ms msec millisecond milliseconds": 1e-3,
    "s sec secs second seconds": 1,
    "min mins minute minutes": 60,
    "h hr hrs hour hours": 3_600,
    "d day days": 86_400,
    "wk week weeks": 604_800,
}
_OTHER_UNITS: dict[str, dict[str, float]] = {
    "_hz": {"hz hertz": 1, "khz": 1e3, "MHz": 1e6, "ghz": 1e9, "mHz": 1e-3},
    "_km": {"km": 1, "m metres meters": 1e-3, "mi miles": 1.609344},
    "_db_per_km": {"db/km": 1},
    "": {"% percent pct": 0.01, "slot slots /slot probability -": 1},
}
SECONDS = {name: seconds for names, seconds in _SECONDS_IN.items() for name in names.split()}
_UNITS = {
    **{name: _Unit("_seconds", seconds) for name, seconds in SECONDS.items()},
    **{f"/{name}": _Unit("_hz", 1 / seconds) for name, seconds in SECONDS.items()},
    **{
        name: _Unit(ending, factor)
        for ending, factors in _OTHER_UNITS.items()
        for names, factor in factors.items()
        for name in names.split()
    },
}
# Words in brackets that say which value it is, or what it counts, and not in what unit.
_REMARKS = re.compile(r"peak|mean|avg|average|max|total|measured|estimated|requests|pairs|count")
_OTHER_NAMES = {
    "request_rate": "rate demand requests traffic",
    "buffer_size": "memories",
    "deadline": "patience timeout",
}
_KEY_OF_NAME = {name: key for key, names in _OTHER_NAMES.items() for name in names.split()}

_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]]+?)\s*[)\]]\s*")
_PER = re.compile(r"(.*?)[\s_-]*(?:/|(?<![^\W_])per[\s_-]+)\s*([^\W_]+)", re.IGNORECASE)
_LAST_WORD = re.compile(r"(.+?)(?:[\s_-]+(?:in[\s_-]+)?|(?=%))(%|[^\W_]+)")


class Meaning(NamedTuple):
    key: str
    factor: float = 1.0  # from the file's unit to the key's
    has_unit: bool = False  # whether the title says in what unit its values are

    def converted(self, value: Any) -> Any:
        """The value in the key's unit. What is no number is left for the range check to refuse."""
        number = numeric(value)
        return number * self.factor if self.factor != 1 and type(number) in (int, float) else value


def _unit_named(text: str) -> _Unit | None:
    if text.lower() == "mhz":  # which is mega or milli, by its first letter
        return _UNITS.get(text)
    return _UNITS.get(text.lower())


def _split(title: str) -> tuple[str, str]:
    """The title without its unit, and that unit as written; empty if it has none."""
    if bracketed := _BRACKETED.fullmatch(title):
        stem, text = bracketed.groups()
        if _REMARKS.fullmatch(text.lower()):
            return _split(stem)
        per = None if _unit_named(text) else _PER.fullmatch(text)
        is_a_count = per and (per[1] in ("", "1") or _REMARKS.fullmatch(per[1].lower()))
        return stem, f"/{per[2]}" if per and is_a_count else text.removeprefix("in ")
    if per := _PER.fullmatch(title.strip()):
        return per[1], f"/{per[2]}"
    last = _LAST_WORD.fullmatch(title.strip())
    # At the end of a name, a lone letter or "min" is more often something other than a unit.
    if (
        last
        and last[2].lower() not in ("d", "h")
        and (_unit_named(last[2]) or last[2].lower().endswith("hz"))
    ):
        return last[1], last[2]
    return title, ""


def meaning_of(title: str, key: str | None = None) -> Meaning | None:
    """None if the title is none of ours. With ``key``, the user has said what it stands for.

    Raises:
        InputError: If it is ours, but its unit cannot be converted.
    """
    if plain_key(title) in ALL_KEYS and key in (None, plain_key(title)):
        return Meaning(plain_key(title), has_unit=True)
    stem, written = _split(title)
    unit = _unit_named(written)
    if key is None:
        name = plain_key(stem)
        in_its_unit = f"{name}{unit.ending}" if unit else name
        key = next(
            (each for each in (in_its_unit, name) if each in ALL_KEYS), _KEY_OF_NAME.get(name)
        )
    if key is None:
        return None
    if not written or key.endswith(f"_per_{written.lstrip('/')}"):
        return Meaning(key)
    if unit and (fitting := _key_in(key, unit.ending)):
        return Meaning(fitting, unit.factor, has_unit=True)
    raise InputError(
        f"{show(title)} stands for {key}, but {show(written)} is not a unit that we can convert to "
        "that; convert the values, and change the title"
    )


def _key_in(key: str, ending: str) -> str | None:
    """The key for the same quantity whose unit has this ending, if there is one."""
    row = PARAMETERS.get(quantity_of(key)) if key != "length_km" else None
    others = [row.name, row.unit.key] if row and row.unit else []
    return next((each for each in (key, *others) if _ending_of(each) == ending), None)


def _ending_of(key: str) -> str:
    return next((end for end in ("_hz", "_seconds", "_db_per_km", "_km") if key.endswith(end)), "")


def is_a_slip(title: str, keys: tuple[str, ...]) -> bool:
    """Whether a title that is none of ours is very like one of these keys."""
    names = plain_key(title), plain_key(_split(title)[0])
    return any(difflib.get_close_matches(name, keys, cutoff=0.75) for name in names)
