"""Which grids a folder holds."""

import hashlib
import os
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from pp_drcc.errors import InputError, listing, warn

_SUFFIXES = (".json", ".xlsx", ".m", ".mat")
_MASTERS = ("master.dss", "master.txt")
_FORMS = "Put a .json, .xlsx, .m or .mat file there for each grid, or a folder with its Master.dss."


@dataclass(frozen=True)
class GridFile:
    """One grid of the fleet. Its `name` is that of its output folder."""

    name: str
    path: Path

    def digest(self) -> str:
        """Return a checksum of the file. An OpenDSS master stands for all files in its folder."""
        is_master = self.path.name.lower() in _MASTERS
        return self.digest_of(sorted(self.path.parent.rglob("*")) if is_master else [self.path])

    def digest_of(self, files: Iterable[str | Path]) -> str:
        """Return a checksum of these files, and of where they lie from the grid's folder once links are followed."""
        checksum, folder = hashlib.sha256(), os.path.realpath(self.path.parent)
        for file in (self.path.parent / own for own in files):
            checksum.update(os.fsencode(os.path.realpath(file).removeprefix(folder)))
            try:
                checksum.update(hashlib.sha256(file.read_bytes()).digest())
            except OSError:  # a folder, or a file that `read_net` will complain of
                continue
        return checksum.hexdigest()


def list_grids(folder: Path, others: Collection[Path]) -> list[GridFile]:
    """Return the grids by name. `others` are the command's tables and output, which may lie among them."""
    try:
        entries = [own for own in sorted(folder.iterdir()) if not own.name.startswith((".", "~$"))]
    except OSError as error:
        raise InputError(f"{folder} cannot be opened ({error.strerror}). Check its permissions.") from None
    if master := _master_in(folder):
        raise InputError(f"{folder} holds one OpenDSS grid, and not a folder for each. Name {master} instead.")
    found = {entry: _master_in(entry) or entry for entry in entries if entry.resolve() not in others}
    grids = {own: path for own, path in found.items() if path != own or own.suffix.lower() in _SUFFIXES}
    if not grids:
        raise InputError(f"{folder} holds no grid. {_FORMS}")
    if passed_over := [entry.name for entry in found if entry not in grids]:
        warn(f"{folder}: {listing(passed_over, 4)} is no grid, and is passed over. {_FORMS}")
    stems = {entry: entry.name if entry.is_dir() else entry.stem for entry in grids}
    uses = Counter(stem.casefold() for stem in stems.values())
    names = {entry: stem if uses[stem.casefold()] == 1 else entry.name for entry, stem in stems.items()}
    return [GridFile(names[entry], path) for entry, path in grids.items()]


def _master_in(folder: Path) -> Path | None:
    return min((path for path in folder.glob("[Mm]*") if path.name.lower() in _MASTERS), default=None)
