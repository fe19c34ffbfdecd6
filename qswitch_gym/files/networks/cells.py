"""What spreadsheets and NumPy put in a cell that is not what it seems."""

import re
from typing import NamedTuple

from ...support.errors import InputError, show
from ...switch.names import label, numeric

BLANKS = frozenset({"", "-", "0", "0.0"})  # the usual ways to say that a matrix has no edge there
UNSAVED = "#UNSAVED!"  # stands for a workbook's formula that has no stored value
_ERROR = re.compile(r"#(N/[ABD]|NV|[¡¿]?[A-ZÄÉ][A-ZÄÉ/0]+[!?])|Err:5\d\d")
_SAVETXT = re.compile(r"-?\d\.\d{8,}e[+-]\d\d")
_TOTAL = re.compile(r"(.* |sub-?)?(totals?|summe|gesamt):?", re.IGNORECASE)
_NUMPY_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)|\bnp\.(True|False)_")
_MAYBE_TOTAL = re.compile(r"(all|sum):?", re.IGNORECASE)
_DECIMAL = re.compile(r"\d*[.,]\d+([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_BELOW_A_THOUSAND = ("request_rate", "swap_success", "min_fidelity", "ignore")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Number(str):
    """A workbook's number, in which a point cannot be a thousands separator."""


def number_text(value: float) -> Number:
    """A workbook's number as text, without a point if it is whole."""
    return Number(int(value) if value.is_integer() else repr(value))


def is_error(cell: str) -> bool:
    """Whether it is a spreadsheet's error value, such as ``#N/A``."""
    return bool(_ERROR.fullmatch(cell))


def checked(cell: str) -> str:
    """The cell, unless it is an error value or a formula without a value."""
    if cell == UNSAVED:
        raise InputError(
            "a formula has no stored value; open the file in a spreadsheet program and save it"
        )
    if is_error(cell):
        raise InputError(f"{show(cell)} is a spreadsheet's error value; repair that cell")
    return cell


def node_name(cell: str) -> str:
    """``numpy.savetxt`` writes the node 1 as 1.000000000000000000e+00."""
    return label(str(number_text(float(cell))) if _SAVETXT.fullmatch(cell) else str(checked(cell)))


def without_numpy(text: str) -> str:
    """NumPy 2 prints the number 1 as ``np.int64(1)``."""
    return _NUMPY_SCALAR.sub(r"\1\2", text)


def is_total(cell: str, surely: bool = False) -> bool:
    """Whether it is the title of a sum. Unless ``surely``, All and Sum count too."""
    return bool(_TOTAL.fullmatch(cell) or (not surely and _MAYBE_TOTAL.fullmatch(cell)))


def is_number(cell: str) -> bool:
    """Whether it spells a number, with a decimal point or comma."""
    return isinstance(numeric(cell.replace(",", ".")), float)


def has_decimal_commas(rows: list[Row]) -> bool:
    """Whether some number in them has a comma that cannot mark thousands, and none such a point."""
    cells = (cell for row in rows for cell in row.cells if not isinstance(cell, Number))
    sure = (cell for cell in cells if _DECIMAL.fullmatch(cell) and not _THOUSANDS.fullmatch(cell))
    return {"," in cell for cell in sure} == {True}


def decimal(key: str, cell: str, with_commas: bool) -> str:
    """The cell with a decimal point, or an error if its mark may be one of thousands.

    ``with_commas`` is whether its table ``has_decimal_commas``.
    """
    if isinstance(checked(cell), Number):
        return cell
    # Rates in Hz are so often in the thousands that no other cell can vouch for them.
    is_doubtful = key == "request_rate_hz" or ("," in cell) != with_commas
    if is_doubtful and _THOUSANDS.fullmatch(cell) and key not in _BELOW_A_THOUSAND:
        raise InputError(
            f"{key} is {show(cell)}, which may mean thousands or decimals; "
            f"write {re.sub('[.,]', '', cell)} or {cell}0"
        )
    return cell.replace(",", ".") if _DECIMAL.fullmatch(cell) else cell
