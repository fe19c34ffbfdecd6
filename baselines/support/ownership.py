"""A folder in which only the files that this package wrote are ever replaced or removed.

The proof is a ledger of checksums in the folder, so a file that the user has since edited is
theirs too. In a folder without a ledger, nothing is ours.
"""

import contextlib
import hashlib
import json
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from qswitch_gym import InputError

from .storage import replacing, write_json

LEDGER = ".qswitch-files.json"
KEPT = "kept"


class OwnedFolder:
    """``inputs`` are never touched, whoever wrote them."""

    def __init__(self, path: Path, inputs: Iterable[Path] = ()) -> None:
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file; the output needs a folder")
        self.path = path
        self._inputs = [each for each in inputs if each.exists()]
        try:
            stored = json.loads((path / LEDGER).read_bytes())
            self._sums = {name: list(sums) for name, sums in stored.items()}
        except (OSError, ValueError, AttributeError, TypeError):
            self._sums = {}

    def adopt(self, names: Iterable[str]) -> None:
        """Without a ledger, take these files as ours. Each is first copied to ``kept/``."""
        for name in names if not self._sums else ():
            if (self.path / name).is_file():
                self._sums[name] = [_checksum(self.path / name)]
                with replacing(self.path / KEPT / name) as draft:
                    shutil.copyfile(self.path / name, draft)

    def owns(self, name: str) -> bool:
        file = self.path / name
        return file.is_file() and _checksum(file) in self._sums.get(name, ())

    def require(self, names: Iterable[str]) -> None:
        """Raise unless each of these is absent or ours."""
        for name in names:
            file = self.path / name
            if self._is_input(file):
                raise InputError(f"{file} is an input of this command; choose another --out")
            if (file.exists() or file.is_symlink()) and not self.owns(name):
                raise stranger(self.path, name)
            if file.parent.exists() and not file.parent.is_dir():
                raise stranger(self.path, file.parent.name)

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """A temporary path that then becomes the file ``name``."""
        self.require([name])
        file = self.path / name
        with replacing(file) as draft:
            yield draft
            # Both versions count, so a kill on either side of the swap leaves the file ours.
            self._sums[name] = [_checksum(each) for each in (file, draft) if each.exists()]
            write_json(self.path / LEDGER, self._sums)

    def remove(self, names: Iterable[str]) -> None:
        """Remove those of the files that are ours."""
        for name in names:
            if self.owns(name) and not self._is_input(self.path / name):
                (self.path / name).unlink()

    def _is_input(self, file: Path) -> bool:
        return file.exists() and any(map(file.samefile, self._inputs))


def stranger(folder: Path, name: str) -> InputError:
    """The error for a file in the way that is not ours to replace."""
    return InputError(
        f"{folder} already has {name}, which qswitch did not write or which has changed since; "
        "move it away, or choose another --out"
    )


def _checksum(file: Path) -> str:
    with file.open("rb") as contents:
        return hashlib.file_digest(contents, "sha256").hexdigest()
