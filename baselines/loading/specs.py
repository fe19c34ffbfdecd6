"""From whatever a user gives as a policy to an object with ``act``.

A spec is an object, a class, a function of the observation, an SB3 model, or text:

    lp1                      a built-in name
    my_file.py:MyPolicy      a class, factory, function or object in a file, such as a VectorPolicy
    package.module:factory   the same in an importable module
    agents/campus-ppo        a trained agent's folder
    model.zip                a Stable-Baselines3 model

Names, classes, factories and zips take options, as in ``lp1:frame=5``. That of
``guarded:policy=my_file.py:MyPolicy`` is a spec itself.
"""

import ast
import contextlib
import hashlib
import importlib
import inspect
import os
import re
import sys
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple

from qswitch_gym import InputError, Switch
from qswitch_gym.support.errors import show, unknown

from ..core.policies import POLICIES, make_policy, named_factory
from ..core.policy import PolicyError
from ..support.extra import require_sb3
from .pickling import copied
from .sb3.policy import SB3Policy, is_model
from .sources import importing
from .vector_policy import VectorDriver, VectorPolicy

_ZIP = re.compile(r"(?P<home>.+?\.zip)(?::(?P<options>.*))?")
_ZIP_OPTIONS = ("wrappers", "normalize", "sample", "action_mode", "vec_wrappers", "reward")
_OF_CODE = ("file", "module")
_CODE = re.compile(r"(?P<home>.+\.py|[\w.]+):(?P<name>\w+)(?::(?P<options>.*))?")


class Spec(NamedTuple):
    """A parsed text spec."""

    kind: str  # "name", "file", "module", "agent" or "zip"
    home: str
    attribute: str
    options: dict[str, Any]
    search: str = ""  # the folder to import from; workers may run elsewhere
    code: bytes = b""  # of a file, as it was when the text was parsed


class Configured(NamedTuple):
    """A class or a factory, with its options."""

    maker: Any
    options: dict[str, Any]


@dataclass(frozen=True)
class Wrapped:
    """A built-in policy around another, which is an object or a parsed text."""

    wrapper: str
    policy: Any


def parsed(given: Any) -> Any:
    """A name or a path as a ``Spec``, and anything else as it is."""
    return parse(label(given)) if isinstance(given, str | os.PathLike) else given


def parse(text: str) -> Spec:
    """Check all that can be checked without a switch and without running the user's code."""
    name, _, options = text.partition(":")
    if name in POLICIES:
        key, _, inner = options.partition("=")
        # The option `policy` takes all the rest, which may hold that policy's own options.
        own = {key: parse(inner)} if key == "policy" else options_in(options)
        named_factory(name, own)
        return Spec("name", name, "", own)
    path = Path(os.path.expanduser(text))
    if (model := _ZIP.fullmatch(str(path))) and os.path.isfile(model["home"]):
        return Spec("zip", os.path.realpath(model["home"]), "", _zip_options(model["options"]))
    for home, given in (path, ""), _without_options(path):
        if os.path.isdir(home) or (os.path.isfile(home) and home.name == "agent.json"):
            folder = (home if home.is_dir() else home.parent).resolve()
            if given:
                raise InputError(f"policy {show(text)}: an agent takes no options")
            return Spec("agent", str(folder), "", {})
        if os.path.isfile(f"{home}.zip"):  # SB3 adds the suffix when it saves
            return Spec("zip", os.path.realpath(f"{home}.zip"), "", _zip_options(given))
    if code := _CODE.fullmatch(text):
        place = code["home"]
        settings = options_in(code["options"] or "")
        if not place.endswith(".py"):
            return Spec("module", place, code["name"], settings, os.getcwd())
        if not os.path.isfile(os.path.expanduser(place)):
            raise InputError(f"policy {show(text)}: there is no file {place}")
        path = Path(place).expanduser().resolve()
        return Spec("file", str(path), code["name"], settings, str(path.parent), path.read_bytes())
    if text.endswith(".py"):
        raise InputError(f"policy {show(text)} needs the name of what to run: {text}:MyPolicy")
    raise unknown("policy", text, [*POLICIES, "FILE.py:NAME", "MODULE:NAME", "an agent's path"])


def options_in(text: str) -> dict[str, Any]:
    """From text such as ``frame=5,other=1``."""
    options: dict[str, Any] = {}
    for item in filter(None, text.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals or key in options:
            raise InputError(f"options are {show(text)}; write each once, as in frame=5,other=1")
        try:
            options[key] = ast.literal_eval({"true": "True", "false": "False"}.get(value, value))
        except (ValueError, SyntaxError):
            options[key] = value
    return options


def _without_options(path: Path) -> tuple[Path, str]:
    found = re.fullmatch(r"(.+?):(\w+\s*=.*)", str(path))
    return (Path(found[1]), found[2]) if found else (path, "")


def _known_options(owner: str, text: str | None, allowed: Collection[str]) -> dict[str, Any]:
    options = options_in(text or "")
    for key in options.keys() - set(allowed):
        raise unknown(f"option of {owner}", key, allowed)
    return options


def _zip_options(text: str | None) -> dict[str, Any]:
    options = _known_options("a model", text, _ZIP_OPTIONS)
    checked = vars(SB3Policy(None, **options))
    for key in options.keys() & {"wrappers", "vec_wrappers"}:
        if not _CODE.fullmatch(str(options[key])):
            raise InputError(f"{key} is {show(options[key])}; write FILE.py:NAME")
        checked = checked | {key: parse(options[key])}
    return {key: checked[key] for key in options}


def label(spec: Any) -> str:
    """The name of a policy in tables."""
    if isinstance(spec, str | os.PathLike):
        return str(os.fspath(spec))
    if isinstance(spec, Spec):
        return spec.attribute or spec.home
    if isinstance(spec, Wrapped):
        return f"{spec.wrapper} {label(spec.policy)}"
    own = getattr(spec, "name", None)
    if isinstance(spec, SB3Policy) and own is None:
        return label(spec.model)
    if isinstance(spec, VectorPolicy) and own is None:
        return label(spec.act)
    return own if isinstance(own, str) else getattr(spec, "__name__", type(spec).__name__)


def code_in(spec: Any) -> list[Spec]:
    """The files and modules that a parsed text names, its options included."""
    return [part for part in parts_of(spec) if isinstance(part, Spec) and part.kind in _OF_CODE]


def parts_of(spec: Any) -> list[Any]:
    """The spec, and those within it."""
    inner = [spec.policy] if isinstance(spec, Wrapped) else []
    if isinstance(spec, Spec):
        inner = [value for value in spec.options.values() if isinstance(value, Spec)]
    return [spec, *(part for each in inner for part in parts_of(each))]


@contextlib.contextmanager
def playing(spec: Any, switch: Switch) -> Iterator[Any]:
    """The policy of any spec, ready to play this switch within the block."""
    spec = parsed(spec)
    with importing([part.search for part in code_in(spec)], {}):
        yield build(spec, switch)


def build(spec: Any, switch: Switch) -> Any:
    """The policy of an object, or of a parsed text whose imports have been set up."""
    if isinstance(spec, Configured):
        return _adopt(spec.maker, switch, spec.options)
    if isinstance(spec, Wrapped):
        return make_policy(spec.wrapper, switch, policy=spec.policy)
    if not isinstance(spec, Spec):
        return _adopt(spec, switch, {})
    if spec.kind == "name":
        return make_policy(spec.home, switch, **spec.options)
    if spec.kind == "agent":
        from ..learned.agents import load_agent

        return load_agent(spec.home, switch)
    if spec.kind == "zip":
        options = {k: _named(v) if isinstance(v, Spec) else v for k, v in spec.options.items()}
        return _adopt(SB3Policy(spec.home, **options), switch, {})
    return _adopt(private_copy(_named(spec)), switch, spec.options)


def _named(spec: Spec) -> Any:
    module = guarded(f"loading {spec.home}", lambda: load_module(spec))
    if not hasattr(module, spec.attribute):
        public = [name for name in vars(module) if not name.startswith("_")]
        raise unknown(f"name in {spec.home}", spec.attribute, public)
    return getattr(module, spec.attribute)


def private_copy(policy: Any) -> Any:
    """A copy, so that what a policy learns in one cell of a sweep stays out of the others."""
    if isinstance(policy, Wrapped):
        return replace(policy, policy=private_copy(policy.policy))
    if isinstance(policy, SB3Policy) or (is_model(policy) and not hasattr(policy, "act")):
        return policy  # its driver keeps all that changes
    return guarded(f"copying {label(policy)}", lambda: copied(policy))


def load_module(spec: Spec) -> ModuleType:
    """The module of a spec. A file is run anew, from the code that the spec holds."""
    if spec.kind == "module":
        return importlib.import_module(spec.home)
    source = spec.code
    name = f"qswitch_policy_{hashlib.sha256(spec.home.encode() + source).hexdigest()[:16]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = spec.home
    exec(compile(source, spec.home, "exec"), vars(module))
    return module


def _adopt(given: Any, switch: Switch, options: dict[str, Any]) -> Any:
    """A class, or a function whose first parameter is ``switch``, makes the policy."""
    if options and (isinstance(given, SB3Policy) or is_model(given)):
        raise InputError(f"policy {label(given)} takes no options; use baselines.SB3Policy")
    if isinstance(given, SB3Policy) or (is_model(given) and not _acts(given)):
        require_sb3(f"the model {label(given)}")
        from .sb3.driver import ModelDriver

        model = given if isinstance(given, SB3Policy) else SB3Policy(given)
        return guarded(f"preparing {label(given)}", lambda: ModelDriver(model, switch))
    if isinstance(given, Wrapped) and not options:
        return build(given, switch)
    if isinstance(given, VectorPolicy) and not options:
        return VectorDriver(given, switch)
    made = given
    first = _first_parameter(given)
    is_factory = callable(given) and not _acts(given) and first in ("switch", None)
    if inspect.isclass(given) or is_factory:
        arguments = () if first in (None, *options) else (switch,)
        made = guarded(f"making {label(given)}", lambda: given(*arguments, **options))
    if options and made is given:
        raise InputError(f"policy {label(given)} takes no options; a class or a factory can")
    if isinstance(made, SB3Policy | VectorPolicy | Wrapped) or (is_model(made) and not _acts(made)):
        return _adopt(made, switch, {})
    if _acts(made):
        return made
    if callable(made):
        optional = {name: getattr(made, name, None) for name in ("reset", "observe")}
        return SimpleNamespace(act=made, **optional)
    raise InputError(
        f"policy is {show(made)}; it must be a name, an object with act(obs) or a function of obs"
    )


def _acts(candidate: Any) -> bool:
    return hasattr(candidate, "act") or hasattr(candidate, "act_batch")


def _first_parameter(function: Any) -> str | None:
    """The name of the first parameter, unless it is optional and not ``switch`` or ``obs``."""
    try:
        first = next(iter(inspect.signature(function).parameters.values()))
    except (TypeError, ValueError, StopIteration):
        return None
    wanted = first.default is first.empty or first.name in ("switch", "obs")
    return first.name if wanted and first.kind is not first.VAR_KEYWORD else None


def guarded(doing: str, action: Callable[[], Any]) -> Any:
    """Run the user's code, and turn whatever it raises into a ``PolicyError``."""
    try:
        return action()
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise PolicyError(f"{doing} raised {type(error).__name__}: {error}") from error
