"""The ``qswitch`` command. Nothing heavy is imported until the arguments are parsed."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from .arguments import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a narrow code page must not lose the results
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _OneLineWarnings()
            return _run(arguments.command, arguments)
    except KeyboardInterrupt as stop:
        hint = dict.fromkeys(("bench", "score"), "; the same command resumes")
        hint["train"] = "; add --resume to go on"
        print(f"\nqswitch: interrupted{hint.get(arguments.command, '')}", file=sys.stderr)
        for note in getattr(stop, "__notes__", ()):
            print(f"  {note}", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


class _OneLineWarnings:
    def __init__(self) -> None:
        self._shown: set[str] = set()

    def __call__(self, message: Warning | str, *where: object, **more: object) -> None:
        if (line := " ".join(str(message).split())) not in self._shown:
            self._shown.add(line)
            print(f"qswitch: warning: {line}", file=sys.stderr)


def _run(command: str, arguments: object) -> int:
    from qswitch_gym import InputError
    from qswitch_gym.support import kernel_cache

    from ..support.failures import SolverError

    kernel_cache.compile_listeners[:] = [_say_compiling]
    try:
        status: int | None = importlib.import_module(f".{command}", __name__).run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except (InputError, SolverError, OSError) as error:
        print(f"qswitch: error: {error}", file=sys.stderr)
        return 2
    finally:
        kernel_cache.compile_listeners.clear()
    return status or 0


def _say_compiling() -> None:
    print("qswitch: note: compiling kernels; later runs take them from a cache", file=sys.stderr)
