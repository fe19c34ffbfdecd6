"""Schedulers for the quantum switch, and the benchmark that compares them."""

import lazy_loader

# The public names are in __init__.pyi. Each loads on first use, so nobody waits for pandas unasked.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
