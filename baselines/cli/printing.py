"""Tables for the terminal."""

from collections.abc import Sequence


def print_table(lines: Sequence[Sequence[str]], align: str = ">") -> None:
    """The first column is aligned left, and the others by ``align``."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for first, *rest in lines:
        others = (f"{text:{align}{width}}" for text, width in zip(rest, widths[1:], strict=True))
        print("  ".join([f"  {first:{widths[0]}}", *others]).rstrip())
