"""The ``qswitch`` command. Nothing heavy is imported until the arguments are parsed."""

import importlib
import io
import os
import sys
from collections.abc import Sequence

from .arguments import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a narrow code page must not lose the results
    try:
        return _run(arguments.command, arguments)
    except KeyboardInterrupt:
        hint = {"bench": "; the same command resumes", "train": "; add --resume to go on"}
        print(f"\nqswitch: interrupted{hint.get(arguments.command, '')}", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _run(command: str, arguments: object) -> int:
    from qswitch_gym import InputError

    from ..support.highs import SolverError

    try:
        status: int | None = importlib.import_module(f".{command}", __name__).run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except (InputError, SolverError, OSError) as error:
        print(f"qswitch: error: {error}", file=sys.stderr)
        return 2
    return status or 0
