"""The status of a cell or a row. Result folders and tables store these words."""

from enum import StrEnum


class Status(StrEnum):
    OK = "ok"  # a cell that ran; its row then has one of the three verdicts
    SKIPPED = "skipped"
    FAILED = "failed"
    PENDING = "pending"
    STABLE = "stable"
    UNSTABLE = "unstable"
    INCONCLUSIVE = "inconclusive"
    TRACED = "traced"  # a trace has no verdict


VERDICTS = {True: Status.STABLE, False: Status.UNSTABLE, None: Status.INCONCLUSIVE}
