"""One command at a time writes into a folder."""

import contextlib
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import filelock

from qswitch_gym import InputError
from qswitch_gym.support.errors import warn

_LOCK = ".qswitch-lock"


@contextlib.contextmanager
def locked(folder: Path | None) -> Iterator[None]:
    """Raise if another command holds the folder. The system frees a killed one's lock."""
    if folder is None or (folder.exists() and not folder.is_dir()):  # its writer refuses a file
        yield
        return
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with _held(folder / _LOCK) if _can_lock(folder) else contextlib.nullcontext():
            yield
    finally:
        with contextlib.suppress(OSError):  # a command that was refused leaves no folder behind
            for each in made:
                each.rmdir()


def _can_lock(folder: Path) -> bool:
    """Many cluster file systems cannot. A marker file instead would outlive a killed job."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            warn(
                f"the file system of {folder} has no locks ({error.strerror}), so nothing stops "
                "another command from writing there at the same time"
            )
            return False
    return True


@contextlib.contextmanager
def _held(file: Path) -> Iterator[None]:
    lock = filelock.FileLock(file)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"another command is writing into {file.parent}, and holds the lock {file}; wait for "
            "it, or choose another --out"
        ) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            file.unlink()
        lock.release()
