"""The fingerprint of a policy in memory: its state, its code, and all that the code refers to."""

import dis
import hashlib
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from .pickling import is_trained
from .sources import REACHES_OUT, is_users

_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...))
_BOOKKEEPING = {"_abc_impl", "__dict__", "__weakref__", "__slotnames__", "__firstlineno__"}


class Fingerprint:
    """Libraries count by name. The user's functions count by their code and their globals."""

    def __init__(self, policy: Any) -> None:
        self.modules: dict[str, types.ModuleType] = {}  # the user's, which the policy reaches
        self.imports: set[str] = set()  # those imported inside its functions
        self.complete = True  # False if it may read files, or holds what cannot be looked into
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}  # the object is kept, so its id is not reused
        self._add(policy)
        self.digest = self._hash.hexdigest()
        self._seen.clear()

    def _add(self, *values: Any) -> None:
        for value in values:
            if type(value) in _PLAIN:
                self._hash.update(repr(value).encode(errors="replace") + b",")
            elif type(value) in (tuple, frozenset, set):  # whose identity is an accident
                items = value if type(value) is tuple else sorted(value, key=repr)
                self._add(type(value).__name__, len(value), *items)
            elif id(value) in self._seen:
                self._add("again", self._seen[id(value)][0])
            else:
                self._seen[id(value)] = len(self._seen), value
                self._add(*self._parts(value))

    def _parts(self, value: Any) -> tuple[Any, ...]:
        if type(value) in (list, dict):
            return type(value).__name__, tuple(value.items() if type(value) is dict else value)
        if isinstance(value, np.ndarray) and value.dtype != object:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor):
            return (value.detach().cpu().numpy(),)
        if is_trained(value):
            return type(value), type(value.policy), dict(value.policy.state_dict())
        if isinstance(value, types.ModuleType):
            return value.__name__, _public(vars(value)) if self._is_users(value.__name__) else None
        if isinstance(value, types.CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, type):
            if not self._is_users(value.__module__):
                return value.__module__, value.__qualname__
            members = {k: v for k, v in vars(value).items() if k not in _BOOKKEEPING}
            members.pop("__dataclass_fields__", None)
            members.pop("__dataclass_params__", None)
            return value.__qualname__, value.__bases__, tuple(sorted(members.items()))
        return self._instance(value)

    def _instance(self, value: Any) -> tuple[Any, ...]:
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return value.fget, value.fset
        # A library's wrapper, such as a cache or a static method, has no state that counts.
        for inner in ("__wrapped__", "func") if _is_library_wrapper(value) else ():
            if callable(getattr(value, inner, None)):
                return (getattr(value, inner),)
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            self.complete &= "descriptor" in type(value).__name__
            return (type(value),)
        if isinstance(reduced, str):
            return (reduced,)
        return tuple(tuple(part) if isinstance(part, Iterator) else part for part in reduced)

    def _function(self, function: types.FunctionType) -> tuple[Any, ...]:
        closure = tuple(_contents(cell) for cell in function.__closure__ or ())
        if not self._is_users(function.__module__):
            return function.__module__, function.__qualname__, closure
        steps = [step for code in _nested(function.__code__) for step in dis.get_instructions(code)]
        names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        package = function.__globals__.get("__package__") or ""
        home = ""
        for step in steps:
            if step.opname in ("IMPORT_NAME", "IMPORT_FROM"):
                home = step.argval if step.opname == "IMPORT_NAME" else home
                full = home if step.opname == "IMPORT_NAME" else f"{home}.{step.argval}".strip(".")
                self.imports |= {full, f"{package}.{full}".strip(".")} - {""}
        used = (name for code in _nested(function.__code__) for name in code.co_names)
        self.complete &= not any(map(REACHES_OUT.fullmatch, used))
        scope = function.__globals__
        referred = tuple((name, scope[name]) for name in sorted(names) if name in scope)
        settings = function.__defaults__, function.__kwdefaults__, _public(vars(function))
        return function.__code__, settings, closure, referred

    def _is_users(self, name: str | None) -> bool:
        module = sys.modules.get(name or "")
        if module is None or name == "__main__":
            return True
        if is_users(module.__name__, getattr(module, "__file__", None)):
            self.modules[module.__name__] = module
        return module.__name__ in self.modules


def _is_library_wrapper(value: Any) -> bool:
    home = type(value).__module__.partition(".")[0]
    return home in ("builtins", "functools", "numba", "qswitch_gym") and not hasattr(value, "args")


def _public(names: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(sorted(item for item in names.items() if not item[0].startswith("__")))


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)
