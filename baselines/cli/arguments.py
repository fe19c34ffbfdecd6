"""The command's arguments."""

import argparse
import importlib
from typing import Any, NoReturn

DEFAULT_SCENARIOS = ["k4", "fragile-path"]
DEFAULT_LOADS = [0.3, 0.5, None]
_SCENARIO = "a name from `qswitch list`, or a TOML, YAML or JSON file"
_POLICY = "a name such as lp1 or lp1:frame=5, FILE.py:NAME, MODULE:NAME, an agent or a zip"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today could become ambiguous in a later release.
        super().__init__(**settings, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"qswitch: error: {message}; see `{self.prog} --help`\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *rest: Any, **more: Any) -> None:
        print("qswitch-gym", importlib.import_module("importlib.metadata").version("qswitch-gym"))
        parser.exit()


def count(text: str) -> int:
    """A whole number, also as ``1e6``."""
    try:
        return int(text)
    except ValueError:
        if not float(text).is_integer():
            raise
        return int(float(text))


def count_or_auto(text: str) -> int | str:
    return text if text == "auto" else count(text)


def load(text: str) -> float | None:
    return None if text == "own" else float(text)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="qswitch", description="Scheduling in a quantum switch.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> Any:
        return commands.add_parser(name, help=summary, description=summary).add_argument

    add = command("bench", "compare policies on common random numbers, and write a report")
    add("scenarios", nargs="*", metavar="SCENARIO", help=f"{_SCENARIO} (default: k4 fragile-path)")
    add("--policy", action="append", help=f"{_POLICY}; repeatable (default: all that fit)")
    add("--load", action="extend", nargs="+", type=load,
        help="of capacity, or 'own' for the scenario's rates (default: 0.3 0.5 own)")  # fmt: skip
    add("--slots", type=count, default=50_000, help="per replication (default: %(default)s)")
    add("--replications", type=count, default=8, help="(default: %(default)s)")
    add("--seed", type=count, default=0, help="of the first replication (default: %(default)s)")
    add("--no-limits", dest="limits", action="store_false", help="skip the stability limits")
    add("--limit-slots", type=count_or_auto,
        help="per replication of a limit, or 'auto' (default: twice --slots)")  # fmt: skip
    add("--out", metavar="DIR", help="(default: a folder under results/, named by the settings)")
    add("--overwrite", action="store_true", help="replace the results in DIR")
    add("--jobs", type=count, help="worker processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add("--time-limit", type=float, metavar="SECONDS", help="fail any cell that runs longer")

    add = command("analyze", "can this switch carry this demand?")
    add("scenario", metavar="SCENARIO", help=_SCENARIO)
    add("--json", action="store_true", help="print JSON")
    add("--plot", nargs="?", const="capacity.png", metavar="FILE",
        help="draw a two-edge slice of the capacity region (default: %(const)s)")  # fmt: skip
    add("--edges", nargs=2, type=count, metavar="INDEX",
        help="the slice's edges, from 0 (default: the busiest at the bottleneck)")  # fmt: skip
    add("--max-states", type=count, help="the size limit of the exact solver (default: 100000)")

    add = command("train", "train an agent that `bench` can take")
    add("scenario", metavar="SCENARIO", help=f"{_SCENARIO}; for graph-ppo also 'random'")
    add("--algo", default="ppo", help="ppo, dqn or graph-ppo (default: %(default)s)")
    add("--steps", type=count, help="slots of experience (default: 2000000)")
    add("--seed", type=count, default=0, help="(default: %(default)s)")
    add("--out", metavar="DIR", help="(default: agents/NAME-ALGO, where `bench` finds it)")
    add("--resume", action="store_true", help="go on from the last checkpoint in DIR")
    add("--overwrite", action="store_true", help="replace the agent in DIR")

    add = command("figures", "draw the paper's figures, each with its CSV")
    add("--out", default="figures", metavar="DIR", help="(default: %(default)s)")
    add("--slots", type=count, default=50_000, help="per replication (default: %(default)s)")

    add = command("render", "record a run as a GIF")
    add("scenario", metavar="SCENARIO", help=_SCENARIO)
    add("--policy", default="max-weight", help=f"{_POLICY} (default: %(default)s)")
    add("--out", default="run.gif", metavar="FILE", help="(default: %(default)s)")
    add("--slots", type=count, default=60, help="frames (default: %(default)s)")
    add("--warm-up", type=count, default=200, help="slots before those (default: %(default)s)")
    add("--seed", type=count, default=0, help="(default: %(default)s)")

    command("list", "show the scenarios and policies")
    return parser
