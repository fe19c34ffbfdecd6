"""The errors of numerical methods."""


class SolverError(RuntimeError):
    """A numerical method gave no trustworthy answer."""


class OutOfWorkError(SolverError):
    """A budget ran out."""


class OutOfTimeError(OutOfWorkError):
    """The clock ran out before the budget of work did."""
