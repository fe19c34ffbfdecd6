"""From a command's scenario arguments, with ``--set`` and ``--vary``, to switches."""

import sys
from argparse import Namespace

from qswitch_gym import InputError, Switch
from qswitch_gym.files import load_changed, source_files, task_remark
from qswitch_gym.files.fields import located
from qswitch_gym.scenarios.suites import task_named
from qswitch_gym.support import checks

from ..measure.longer_slot.coarsening import coarsening, notice
from ..sweeps.config import Scenario


def scenarios_of(source: str, arguments: Namespace, foreign: bool = False) -> list[Scenario]:
    """One, or one for each value of ``--vary``. ``foreign`` is whether a user's policy plays."""
    changes = [_split("--set", each) for each in arguments.set or ()]
    if len(dict(changes)) < len(changes):
        raise InputError("--set names a key twice; give each once")
    varied = getattr(arguments, "vary", None)
    if not varied:
        return [_scenario(source, load_changed(source, changes), arguments, foreign)]
    if len(varied) > 1:
        raise InputError("--vary takes one key; fix the others with --set")
    key, listed = _split("--vary", varied[0])
    if key in dict(changes):
        raise InputError(f"{key} is given to both --set and --vary; keep one")
    found = []
    for value in dict.fromkeys(map(str.strip, listed.split(","))):
        switch = load_changed(source, [*changes, (key, value)])
        scenario = _scenario(
            source, switch.replace(name=f"{switch.name}, {key}={value}"), arguments, foreign
        )
        found.append(scenario._replace(varied=(switch.name, key, value)))
    return found


def _split(flag: str, text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(f"{flag} is {text!r}; write it like buffer_size=4 or alice.buffer_size=4")
    return key.strip(), value


def _scenario(source: str, switch: Switch, arguments: Namespace, foreign: bool) -> Scenario:
    if arguments.scale is not None:
        with located(f"--scale {arguments.scale:g}"):
            switch = switch.scaled(checks.positive("the factor", arguments.scale))
    factor = coarsening(switch, not arguments.true_slot, foreign)
    if factor < coarsening(switch, not arguments.true_slot):
        print(
            f"qswitch: note: {switch.name} is mostly idle, but keeps its true slot, since your own "
            "policy may read ages; it may need more --slots",
            file=sys.stderr,
        )
    if factor > 1 and arguments.command != "analyze":  # which says so only of what it affects
        print(
            f"qswitch: note: {notice(switch, factor, arguments.command == 'bench')}",
            file=sys.stderr,
        )
    if not task_named(source) and (remark := task_remark(switch)):
        print(f"qswitch: note: {switch.name}: {remark}", file=sys.stderr)
    return Scenario(switch.name, source, switch, source_files(source), factor)


def flags_of(arguments: Namespace) -> list[str]:
    """The flags that shaped the scenarios, for a command that reproduces them."""
    given = [
        (flag, text) for flag in ("set", "vary") for text in getattr(arguments, flag, None) or ()
    ]
    words = [word for flag, text in given for word in (f"--{flag}", text)]
    words += ["--scale", repr(arguments.scale)] if arguments.scale else []
    return [*words, "--true-slot"] if arguments.true_slot else words
