"""Runs the timings that you name, or all of them. Use an idle machine."""

import argparse
import importlib
import pkgutil

from benchmarks import timings
from benchmarks.measuring import Targets

NAMES = [each.name for each in pkgutil.iter_modules(timings.__path__) if each.name != "__main__"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.timings", description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(NAMES))
    chosen = parser.parse_args().names or NAMES
    if unknown := set(chosen) - set(NAMES):
        parser.error(f"there is no timing called {min(unknown)}; choose from {', '.join(NAMES)}")

    targets = Targets()
    for name in chosen:
        importlib.import_module(f"benchmarks.timings.{name}").measure(targets)
    targets.finish()
