"""Tables as plain text."""

from collections.abc import Sequence


def table_text(lines: Sequence[Sequence[str]], align: str = ">") -> str:
    """The first column is aligned left, and the others by ``align``."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    texts = []
    for first, *rest in lines:
        others = (f"{text:{align}{width}}" for text, width in zip(rest, widths[1:], strict=True))
        texts.append("  ".join([f"  {first:{widths[0]}}", *others]).rstrip())
    return "\n".join(texts)


def print_table(lines: Sequence[Sequence[str]], align: str = ">") -> None:
    """Print ``table_text``, or nothing if there are no lines."""
    if lines:
        print(table_text(lines, align))
