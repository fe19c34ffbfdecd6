"""A budget of work for the long solvers, so that one input gives one answer on any machine.

Work is counted in nominal seconds: each solver reports its steps, at about what they cost on one
core of a present-day machine. The clock is only a last resort, and says when it has cut in.
"""

import contextlib
import contextvars
import functools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from qswitch_gym.support import kernel_cache

from .failures import OutOfTimeError, OutOfWorkError

F = TypeVar("F", bound=Callable[..., Any])

_CACHED = 64


@dataclass
class Account:
    limit: float
    deadline: float = math.inf
    spent: float = 0.0
    timed_out: bool = False


_accounts = contextvars.ContextVar[tuple[Account, ...]]("accounts", default=())


def _now() -> float:
    """The clock, which stands still while kernels compile."""
    return time.monotonic() - kernel_cache.compiling_seconds[0]


@contextlib.contextmanager
def charged_to(account: Account) -> Iterator[Account]:
    """Count the work in the block on this account too."""
    token = _accounts.set((*_accounts.get(), account))
    try:
        yield account
    finally:
        _accounts.reset(token)


def budget(work: float) -> contextlib.AbstractContextManager[Account]:
    """A block in which ``spend`` raises once so much work has been done."""
    return charged_to(Account(work))


def clock_account(seconds: float) -> Account:
    """An account that stops whatever is charged to it once so many real seconds have passed."""
    return Account(math.inf, _now() + seconds)


def seconds_left() -> float:
    """Until the clock cuts in; infinite if nothing watches it."""
    return min((each.deadline for each in _accounts.get()), default=math.inf) - _now()


def spend(work: float) -> None:
    """Report work, and raise if that overdraws a budget or the clock has run out."""
    accounts = _accounts.get()
    for account in accounts:
        account.spent += work
    if any(account.spent > account.limit for account in accounts):
        raise OutOfWorkError("the budget of work ran out")
    for account in accounts:
        if account.deadline < math.inf and _now() > account.deadline:
            account.timed_out = True
            raise OutOfTimeError("the clock ran out")


def cached_with_cost(function: F) -> F:
    """A cache that charges a hit what the first call cost, so an answer has no history."""
    known: dict[Any, tuple[Any, float]] = {}

    @functools.wraps(function)
    def cached(*arguments: Any) -> Any:
        if found := known.get(arguments):
            spend(found[1])
            return found[0]
        with budget(math.inf) as account:
            result = function(*arguments)
        if len(known) >= _CACHED:
            known.clear()
        known[arguments] = result, account.spent
        return result

    vars(cached)["cache_clear"] = known.clear
    return cast(F, cached)
