"""Copies and pickles a user's policy, trained models inside it included."""

import contextlib
import copy
import io
import pkgutil
import sys
import threading
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from qswitch_gym.support.errors import warn

from .sources import users_modules

_LIBRARIES = ("gymnasium", "stable_baselines3", "sb3_contrib")
# Arguments of SB3's `load`. A schedule can be a function of the user's, and acting needs none.
_SCHEDULES = "learning_rate", "lr_schedule", "clip_range", "clip_range_vf", "exploration_schedule"
_FOR_ACTING = {"device": "cpu", "custom_objects": dict.fromkeys(_SCHEDULES, 0.1)}

# While SB3 predicts, it keeps the distribution of the actions on the model. While it loads or
# samples, it uses the global generators. Threads share both.
ONE_MODEL_AT_A_TIME = threading.RLock()


def is_trained(candidate: Any) -> bool:
    """Whether it is one of SB3's own algorithms, told without importing SB3."""
    base = sys.modules.get("stable_baselines3.common.base_class")
    return base is not None and isinstance(candidate, base.BaseAlgorithm)


def is_among(wrapper: Any, names: set[str]) -> bool:
    """Whether its class is one of these from Gymnasium or SB3. A user's can have any name."""
    kind = type(wrapper)
    return kind.__name__ in names and kind.__module__.partition(".")[0] in _LIBRARIES


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """``by_name`` has the path to import each object from, by its id."""

    def __init__(self, file: io.BytesIO, by_name: dict[int, str]) -> None:
        super().__init__(file)
        self._by_name = by_name
        self.names: set[str] = set()  # of all that its code refers to, modules among them

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            self.names.update(value.co_names)
        elif isinstance(value, ModuleType):
            self.names.add(value.__name__)
        elif isinstance(value, type | FunctionType):
            self.names.add(str(value.__module__))
        if id(value) in self._by_name:
            return pkgutil.resolve_name, (self._by_name[id(value)],)
        if is_trained(value):  # after `learn`, only its own `save` can store it
            saved = io.BytesIO()
            value.save(saved)
            return _load_trained, (type(value), saved.getvalue())
        if is_among(value, {"Monitor"}):
            return _itself, (value.env,)  # it may hold an open file
        return super().reducer_override(value)


def _load_trained(algorithm: Any, saved: bytes) -> Any:
    return load_for_acting(algorithm, io.BytesIO(saved), force_reset=False)


def load_for_acting(algorithm: Any, file: Any, **options: Any) -> Any:
    """An SB3 model from its zip, on the CPU and without what only training needs."""
    with ONE_MODEL_AT_A_TIME:
        return algorithm.load(file, **_FOR_ACTING, **options)


def _itself(value: Any) -> Any:
    return value


def _pickled(policy: Any, by_name: dict[int, str]) -> tuple[bytes, set[str]]:
    pickled = io.BytesIO()
    pickler = _Pickler(pickled, by_name)
    pickler.dump(policy)
    return pickled.getvalue(), pickler.names


def dumps(policy: Any) -> bytes:
    """A pickle in which imported code goes by its name."""
    return _pickled(policy, {})[0]


def with_its_code(policy: Any, title: str) -> tuple[bytes, set[str]]:
    """A pickle with the user's code as it is in memory, and the modules that it may import."""
    modules = users_modules()
    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack:
        for module in modules.values():
            if module.__name__ not in registered and module.__name__ in sys.modules:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        with contextlib.suppress(Exception):
            return _pickled(policy, {})
        with contextlib.suppress(Exception):
            return _pickled(policy, _unpicklable_globals(modules))
    found = _pickled(policy, {})
    warn(
        f"the code of {title} cannot be sent to the workers, so they run its files as they now are"
    )
    return found


def _unpicklable_globals(modules: dict[str, ModuleType]) -> dict[int, str]:
    """Such as a lock. A worker gets its own by importing the module."""
    found = {}
    for home, module in modules.items():
        for name, value in vars(module).items():
            if name.startswith("__") or isinstance(value, type | FunctionType | ModuleType):
                continue
            try:
                dumps(value)
            except Exception:
                found[id(value)] = f"{home}:{name}"
    return found


def copied(policy: Any) -> Any:
    """A deep copy, by pickling if it must be."""
    try:
        return copy.deepcopy(policy)
    except Exception:
        return cloudpickle.loads(dumps(policy))
