"""The description of a switch: its graph, parameters, arrivals and units."""

from .description import Switch

__all__ = ["Switch"]
