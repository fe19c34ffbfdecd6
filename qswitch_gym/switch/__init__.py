"""The description of a switch: its graph, parameters, arrivals and units."""

from .description import Switch

__all__ = ["Switch"]

Switch.__module__ = __name__  # stored pickles name it here
