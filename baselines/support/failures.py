"""The errors of numerical methods."""


class SolverError(RuntimeError):
    """A numerical method gave no trustworthy answer."""


class OutOfTimeError(SolverError):
    """The time budget ran out."""
