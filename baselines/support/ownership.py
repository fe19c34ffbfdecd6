"""A folder in which only the files that this package wrote are ever replaced or removed.

The proof is a ledger of checksums in the folder, so a file that the user has since edited is
theirs too. If the ledger is lost, a table counts as unedited only if the cells still give it, and
each output is copied to ``kept/`` before it is replaced.
"""

import contextlib
import hashlib
import json
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from qswitch_gym import InputError

from .storage import replacing, write_json

LEDGER = ".qswitch-files.json"
KEPT = "kept"


class OwnedFolder:
    """``recognise`` names our files in a folder without a ledger, as release 0.1.0 left them.

    Nothing proves that those are unedited, so each is copied to ``kept/`` before it is replaced.
    ``inputs`` are never touched, whoever wrote them.
    """

    def __init__(
        self,
        path: Path,
        recognise: Callable[[Path], Iterable[str]] = lambda path: (),
        inputs: Iterable[Path] = (),
    ) -> None:
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file; the output needs a folder")
        self.path = path
        self._inputs = [each for each in inputs if each.exists()]
        self._unproven: list[str] = []
        try:
            stored = json.loads((path / LEDGER).read_bytes())
            self._sums = {name: list(sums) for name, sums in stored.items()}
        except (OSError, ValueError, AttributeError, TypeError):
            found = (name for name in recognise(path) if (path / name).is_file())
            self._sums = {name: [_checksum(path / name)] for name in found}
            self._unproven = list(self._sums)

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
        self._keep_unproven()
        file = self.path / name
        with replacing(file) as draft:
            yield draft
            # Both versions count, so a kill on either side of the swap leaves the file ours.
            self._sums[name] = [_checksum(each) for each in (file, draft) if each.exists()]
            write_json(self.path / LEDGER, self._sums)

    def remove(self, names: Iterable[str]) -> None:
        """Remove those of the files that are ours."""
        self._keep_unproven()
        for name in names:
            if self.owns(name) and not self._is_input(self.path / name):
                (self.path / name).unlink()

    def _keep_unproven(self) -> None:
        for name in self._unproven:
            copy_name = f"{self._sums[name][0][:8]}-{Path(name).name}"
            with replacing(self.path / KEPT / copy_name) as draft:
                shutil.copyfile(self.path / name, draft)
        self._unproven = []

    def _is_input(self, file: Path) -> bool:
        return file.exists() and any(map(file.samefile, self._inputs))


def stranger(folder: Path, name: str) -> InputError:
    """The error for a file in the way that is not ours to replace."""
    return InputError(
        f"{folder} already has {name}, which qswitch did not write or which has changed since; "
        "move it away, or choose another --out"
    )


def starts_with(file: Path, opening: str) -> bool:
    """Whether a text file begins so, quotes aside."""
    if not file.is_file():
        return False
    with file.open(encoding="utf-8-sig", errors="replace") as text:
        return text.read(2 * len(opening)).replace('"', "").startswith(opening)


def _checksum(file: Path) -> str:
    with file.open("rb") as contents:
        return hashlib.file_digest(contents, "sha256").hexdigest()
