"""One command at a time writes into a folder."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from qswitch_gym import InputError

_MARKER = ".qswitch-busy"
_PATIENCE = 0.2  # seconds: a stale marker is freed at one attempt, and taken at the next


@contextlib.contextmanager
def locked(folder: Path | None) -> Iterator[None]:
    """Raise if another command holds the folder.

    The lock is a marker file, since many cluster file systems have no other kind. That of a killed
    command is freed by the next one on the same machine.
    """
    if folder is None or (folder.exists() and not folder.is_dir()):  # its writer refuses a file
        yield
        return
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.SoftFileLock(folder / _MARKER)
    try:
        lock.acquire(timeout=_PATIENCE)
    except filelock.Timeout:
        raise InputError(
            f"another command is writing into {folder}; wait for it, or choose another --out. If "
            f"it was killed on another machine, delete {lock.lock_file}"
        ) from None
    try:
        yield
    finally:
        lock.release()
        with contextlib.suppress(OSError):  # a command that was refused leaves no folder behind
            for each in made:
                each.rmdir()
