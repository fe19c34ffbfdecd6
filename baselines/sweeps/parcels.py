"""Fingerprints of policies, so that a sweep never resumes with a policy that has changed."""

import contextlib
import hashlib
import importlib
import inspect
import re
from pathlib import Path
from typing import Any

import cloudpickle

from ..loading.specs import Spec, guarded, label, make_importable
from ..rl.agents import WEIGHTS


def digest(spec: Any) -> str:
    """Changes when a policy's code, options or weights do, wherever its files lie."""
    if not isinstance(spec, Spec):
        pickled = guarded(f"pickling {label(spec)}", lambda: cloudpickle.dumps(spec))
        # cloudpickle tags a script's classes at random, and leaves out the code of imported ones.
        contents = re.sub(rb"[0-9a-f]{32}", b"", pickled)
        with contextlib.suppress(OSError, TypeError):
            named = spec if hasattr(spec, "__qualname__") else type(spec)
            contents += inspect.getsource(named).encode()
        return hashlib.sha256(contents).hexdigest()
    name = spec.home if spec.kind in ("name", "module") else ""
    contents = repr((name, spec.attribute, sorted(spec.options.items()))).encode()
    with contextlib.suppress(Exception, SystemExit):  # the policy's own row will say what is wrong
        contents += b"" if spec.kind == "name" else _source_file(spec).read_bytes()
    return hashlib.sha256(contents).hexdigest()


def _source_file(spec: Spec) -> Path:
    if spec.kind != "module":
        return Path(spec.home, WEIGHTS if spec.kind == "agent" else "")
    make_importable(spec.search)
    return Path(inspect.getfile(importlib.import_module(spec.home)))
