"""One command at a time writes into a folder."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from qswitch_gym import InputError

_LOCK = ".qswitch-lock"


@contextlib.contextmanager
def locked(folder: Path | None) -> Iterator[None]:
    """Raise if another command holds the folder. The system frees a killed one's lock."""
    if folder is None or (folder.exists() and not folder.is_dir()):  # its writer refuses a file
        yield
        return
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / _LOCK)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"another command is writing into {folder}; wait for it, or choose another --out"
        ) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            (folder / _LOCK).unlink()
        lock.release()
        with contextlib.suppress(OSError):  # a command that was refused leaves no folder behind
            for each in made:
                each.rmdir()
