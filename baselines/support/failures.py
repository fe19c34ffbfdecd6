"""The errors of numerical methods, and of parts that do not fit a switch."""

from qswitch_gym import InputError


class SolverError(RuntimeError):
    """A numerical method gave no trustworthy answer."""


class OutOfWorkError(SolverError):
    """A budget ran out."""


class OutOfTimeError(OutOfWorkError):
    """The clock ran out before the budget of work did."""


class UnavailableError(InputError):
    """A policy or a solver does not exist for this switch. A benchmark skips it."""
