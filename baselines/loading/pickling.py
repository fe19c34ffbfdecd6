"""Copies and pickles a user's policy, trained models inside it included."""

import contextlib
import copy
import io
import sys
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import cloudpickle
import gymnasium as gym


def is_trained(candidate: Any) -> bool:
    """Whether it is one of SB3's own algorithms, told without importing SB3."""
    base = sys.modules.get("stable_baselines3.common.base_class")
    return base is not None and isinstance(candidate, base.BaseAlgorithm)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if is_trained(value):  # after `learn`, only its own `save` can store it
            saved = io.BytesIO()
            value.save(saved)
            return _load_trained, (type(value), saved.getvalue())
        if isinstance(value, gym.Wrapper) and type(value).__name__ == "Monitor":
            return _itself, (value.env,)  # it may hold an open file
        return super().reducer_override(value)


def _load_trained(algorithm: Any, saved: bytes) -> Any:
    return algorithm.load(io.BytesIO(saved), device="cpu", force_reset=False)


def _itself(value: Any) -> Any:
    return value


def dumps(policy: Any, by_value: Iterable[ModuleType] = ()) -> bytes:
    """The code of the modules ``by_value`` goes into the pickle, as it now is in memory."""
    pickled = io.BytesIO()
    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack:
        for module in by_value:
            if module.__name__ not in registered:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(pickled).dump(policy)
    return pickled.getvalue()


def copied(policy: Any) -> Any:
    """A deep copy, by pickling if it must be."""
    try:
        return copy.deepcopy(policy)
    except Exception:
        return cloudpickle.loads(dumps(policy))
