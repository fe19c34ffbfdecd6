"""What every figure shares: its style, its colours and how it is saved."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.text import Text

from qswitch_gym.rendering.picture import drawable

from .ownership import OwnedFolder

Draft = contextlib.AbstractContextManager[Path]

# Okabe and Ito's colours, which a colour-blind reader can tell apart, with grey for their yellow.
PALETTE = ("#0072b2", "#e69f00", "#000000", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#bbbbbb")
# So that a policy looks the same in every picture. The others take the colours that are left.
POLICY_COLOURS = dict(
    zip(("priced", "generalist", "max-weight", "lp-priced", "lp1", "lp2"), PALETTE, strict=False)
)

_STYLE = {
    "text.parse_math": False,  # users' names may hold dollar signs
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "font.size": 10,
    "savefig.dpi": 130,
    "pdf.fonttype": 42,
}


@contextlib.contextmanager
def figure(
    drafts: Sequence[Draft],
    columns: int = 1,
    size: tuple[float, float] = (7.0, 4.2),
    **sharing: Any,
) -> Iterator[list[Any]]:
    """Axes in a row. The figure is saved through each draft when the block ends."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # said once for each name, below
        canvas = Figure(figsize=size, layout="constrained")
        yield list(canvas.subplots(1, columns, squeeze=False, **sharing)[0])
        for draft in drafts:
            with draft as path:
                canvas.savefig(path)
            canvas.set_layout_engine("none")  # the other forms reuse the first one's layout
        for text in canvas.findobj(Text):
            drawable(" ".join(text.get_text().split()))


def png_and_pdf(folder: OwnedFolder, name: str) -> list[Draft]:
    """The drafts of one figure in both forms, for ``figure``."""
    return [folder.writing(f"{name}.png"), folder.writing(f"{name}.pdf")]


def log_scale(axes: Any, which: str = "y") -> None:
    """A logarithmic axis with plain numbers, since mathematical text is turned off."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")

    def minor(value: float, position: int) -> str:
        low, high = sorted(axis.get_view_interval())
        shown = "123456789" if high < 4 * low else "25" if high < 60 * low else ""
        return f"{value:g}" if f"{value:e}"[0] in shown else ""

    axis.set_major_formatter(lambda value, position: f"{value:g}")
    axis.set_minor_formatter(minor)


def draw_learning_curve(
    curve: Sequence[tuple[int, float]], measured: str, title: str, draft: Draft
) -> None:
    """What the judge ``measured``, against steps of training."""
    with figure([draft]) as (axes,):
        axes.plot([steps / 1e6 for steps, _ in curve], [value for _, value in curve], marker="o")
        axes.set(
            title=title, xlabel="million training steps", ylabel=f"{measured} on validation seeds"
        )
        if min(value for _, value in curve) > 0:
            log_scale(axes)
