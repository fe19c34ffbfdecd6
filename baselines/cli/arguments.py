"""The command's arguments."""

import argparse
import importlib
from typing import Any, NoReturn

DEFAULT_SCENARIOS = ["k4", "fragile-path"]
DEFAULT_LOADS = [0.3, 0.5, None]
_SCENARIO = "a name from `qswitch list`, a TOML, YAML or JSON file, or a network file with --set"
_POLICY = "a name such as lp1 or lp1:frame=5, FILE.py:NAME, MODULE:NAME, an agent or a zip"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today could become ambiguous with a new flag.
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


def suite(text: str) -> int | str:
    return text if text == "validation" else count(text)


def load(text: str) -> float | None:
    """A load; None for the scenario's own rates."""
    return None if text == "own" else float(text)


def build_parser() -> argparse.ArgumentParser:
    """The parser of ``qswitch`` and of all its commands."""
    parser = _Parser(prog="qswitch", description="Scheduling in a quantum switch.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, add_arguments) in _COMMANDS.items():
        add_arguments(commands.add_parser(name, help=summary, description=summary).add_argument)
    return parser


def _scenario_flags(add: Any, vary: bool) -> None:
    add(
        "--set",
        action="append",
        metavar="KEY=VALUE",
        help="change the scenario; NODE.KEY or A-B.KEY for one; repeatable",
    )
    add("--scale", type=float, metavar="FACTOR", help="multiply the scenario's own demand")
    if vary:
        add("--vary", action="append", metavar="KEY=V1,V2,...", help="repeat for each value")
    add("--true-slot", action="store_true", help="never lengthen a mostly idle switch's slot")


def _sweep_flags(add: Any) -> None:
    add("--out", metavar="DIR", help="(default: a folder under results/)")
    add("--overwrite", action="store_true", help="replace the results in DIR")
    add("--jobs", type=count, help="worker processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add("--time-limit", type=float, metavar="SECONDS", help="fail any cell that runs longer")


def _bench_arguments(add: Any) -> None:
    add("scenarios", nargs="*", metavar="SCENARIO", help=f"{_SCENARIO} (default: k4 fragile-path)")
    add("--policy", action="extend", nargs="+", help=f"{_POLICY} (default: all that fit)")
    add(
        "--load",
        action="extend",
        nargs="+",
        type=load,
        help="of capacity, or 'own' for the scenario's rates (default: 0.3 0.5 own)",
    )
    add("--slots", type=count, help="per replication (default: by the demand, and more if need be)")
    add("--replications", type=count, help="(default: 8, or one for each of several traces)")
    add("--seed", type=count, default=0, help="of the first replication (default: %(default)s)")
    add(
        "--limits",
        action=argparse.BooleanOptionalAction,
        help="measure the stability limits (default: yes, unless --share or --trace is given)",
    )
    add(
        "--limit-slots",
        type=count_or_auto,
        help="per replication of a limit, or 'auto' (default: twice --slots, or more)",
    )
    add("--within", metavar="TIME", help="add the worst edge's share on time: 50ms, or slots")
    add("--share", type=float, help="with --within: does every edge have this share on time?")
    add(
        "--trace",
        action="extend",
        nargs="+",
        metavar="LOG",
        help="play a log of requests or a kept trace.npz; or several, one for each replication",
    )
    _scenario_flags(add, vary=True)
    _sweep_flags(add)


def _score_arguments(add: Any) -> None:
    add(
        "--policy",
        action="extend",
        nargs="+",
        required=True,
        help=f"{_POLICY}; {{task}} in it stands for each task's name",
    )
    add(
        "--suite",
        type=suite,
        required=True,
        help="3 for unseen switches, 2 for one at a time, or 'validation' to choose by",
    )
    add("--task", action="extend", nargs="+", help="score only these tasks (default: all)")
    add("--runs", action="store_true", help="the policies are training runs of one method")
    add("--carries", action="store_true", help="also measure the share of the ceiling carried")
    _sweep_flags(add)


def _analyze_arguments(add: Any) -> None:
    add("scenario", metavar="SCENARIO", help=_SCENARIO)
    add("--json", action="store_true", help="print JSON")
    add(
        "--plot",
        nargs="?",
        const="",
        metavar="FILE",
        help="draw a slice of the region, or the --vary table (default: a new capacity.png)",
    )
    add(
        "--edges",
        nargs=2,
        type=count,
        metavar="INDEX",
        help="the slice's edges, from 0 (default: the busiest at the bottleneck)",
    )
    add(
        "--max-states",
        type=count,
        default=100_000,
        help="of the exact solver (default: %(default)s)",
    )
    add(
        "--time-budget",
        type=float,
        default=60.0,
        metavar="SECONDS",
        help="of work for each switch, on a typical machine (default: %(default)g)",
    )
    _scenario_flags(add, vary=True)


def _train_arguments(add: Any) -> None:
    add("scenario", metavar="SCENARIO", help=f"{_SCENARIO}; or 'random', for the training set")
    add(
        "--algo",
        default="generalist",
        help="generalist for any switch; ppo or dqn for a small one (default: %(default)s)",
    )
    add(
        "--steps",
        type=count,
        help="slots of experience, rounded to whole updates (default: set by --algo)",
    )
    add("--seed", type=count, default=0, help="(default: %(default)s)")
    add("--out", metavar="DIR", help="(default: agents/NAME-ALGO, where `bench` finds it)")
    add("--resume", action="store_true", help="go on from the last checkpoint in DIR")
    add("--overwrite", action="store_true", help="replace the agent in DIR")
    add("--from-scratch", action="store_true", help="do not start from the shipped generalist")
    add(
        "--setting",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="of generalist, such as learning_rate=0.001; may be repeated",
    )
    _scenario_flags(add, vary=False)


def _figures_arguments(add: Any) -> None:
    add(
        "figures",
        nargs="*",
        metavar="FIGURE",
        help="figure1, figure2, convergence, frame_length or cutoff (default: all)",
    )
    add("--jobs", type=count, help="worker processes (default: one for each core)")
    add("--out", default="figures", metavar="DIR", help="(default: %(default)s)")
    add("--slots", type=count, default=50_000, help="per replication (default: %(default)s)")


def _render_arguments(add: Any) -> None:
    add("scenario", metavar="SCENARIO", help=_SCENARIO)
    add("--policy", default="max-weight", help=f"{_POLICY} (default: %(default)s)")
    add("--out", metavar="FILE", help="(default: a new run.gif)")
    add("--slots", type=count, default=60, help="frames (default: %(default)s)")
    add("--warm-up", type=count, default=200, help="slots before those (default: %(default)s)")
    add("--seed", type=count, default=0, help="(default: %(default)s)")
    _scenario_flags(add, vary=False)


_COMMANDS = {
    "bench": ("compare policies on common random numbers, and write a report", _bench_arguments),
    "score": ("score a policy on the suite of tasks", _score_arguments),
    "analyze": ("can this switch carry this demand?", _analyze_arguments),
    "train": ("train an agent that `bench` can take", _train_arguments),
    "figures": ("draw the paper's figures, each with its CSV", _figures_arguments),
    "render": ("record a run as a GIF", _render_arguments),
    "list": ("show the scenarios and policies", lambda add: None),
}
