"""Copies and pickles a user's policy, trained models inside it included."""

import contextlib
import copy
import io
import sys
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from .sources import users_modules

_LIBRARIES = ("gymnasium", "stable_baselines3", "sb3_contrib")
# Acting needs none of these attributes of a model. They are large, or hold open files.
_FOR_TRAINING = ("env", "_vec_normalize_env", "rollout_buffer", "replay_buffer", "_logger")


def is_trained(candidate: Any) -> bool:
    """Whether it is one of SB3's own algorithms, told without importing SB3."""
    base = sys.modules.get("stable_baselines3.common.base_class")
    return base is not None and isinstance(candidate, base.BaseAlgorithm)


def is_among(wrapper: Any, names: set[str]) -> bool:
    """Whether its class is one of these from Gymnasium or SB3. A user's can have any name."""
    kind = type(wrapper)
    return kind.__name__ in names and kind.__module__.partition(".")[0] in _LIBRARIES


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.names: set[str] = set()  # of all that its code refers to, modules among them

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            self.names.update(value.co_names)
        elif isinstance(value, ModuleType):
            self.names.add(value.__name__)
        elif isinstance(value, type | FunctionType):
            self.names.add(str(value.__module__))
        if is_trained(value):
            # With its very layers. SB3's own `save` keeps the weights, and builds the layers anew.
            return _restored_model, (type(value), vars(value) | dict.fromkeys(_FOR_TRAINING))
        if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
            is_parameter = isinstance(value, torch.nn.Parameter)
            return _tensor, (value.numpy(force=True), is_parameter, value.requires_grad)
        if is_among(value, {"Monitor"}):
            return _itself, (value.env,)  # it may hold an open file
        return super().reducer_override(value)


def _restored_model(algorithm: Any, state: dict[str, Any]) -> Any:
    import torch

    model = algorithm.__new__(algorithm)
    vars(model).update(state, device=torch.device("cpu"))
    return model


def _tensor(array: Any, is_parameter: bool, requires_grad: bool) -> Any:
    """On the CPU. torch's own pickles need ``torch.load``, which the environment may restrict."""
    import torch

    tensor = torch.tensor(array, requires_grad=requires_grad)
    return torch.nn.Parameter(tensor, requires_grad) if is_parameter else tensor


def _itself(value: Any) -> Any:
    return value


def _pickled(policy: Any) -> tuple[bytes, set[str]]:
    pickled = io.BytesIO()
    pickler = _Pickler(pickled)
    pickler.dump(policy)
    return pickled.getvalue(), pickler.names


def dumps(policy: Any) -> bytes:
    """A pickle in which imported code goes by its name."""
    return _pickled(policy)[0]


def with_its_code(policy: Any) -> tuple[bytes, set[str]]:
    """A pickle with the user's code as it is in memory, and the modules that it may import."""
    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack:
        for module in users_modules().values():
            if module.__name__ not in registered and module.__name__ in sys.modules:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return _pickled(policy)


def copied(policy: Any) -> Any:
    """A deep copy, by pickling if it must be."""
    try:
        return copy.deepcopy(policy)
    except Exception:
        return cloudpickle.loads(dumps(policy))
