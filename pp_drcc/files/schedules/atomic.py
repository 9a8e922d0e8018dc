"""Replacing several files of a folder together, or none of them."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from pp_drcc.errors import InputError


def check_folder(folder: str | PathLike[str]) -> Path:
    """Return the folder's path, or refuse one that cannot be written. Nothing is created."""
    path = Path(folder).expanduser()
    nearest = next(part for part in (path.absolute(), *path.absolute().parents) if os.path.lexists(part))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder. Choose another output folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} cannot be written. Check its permissions, or choose another output folder.")
    return path


def write_together(folder: str | PathLike[str], contents: Mapping[str, bytes]) -> None:
    """Write all files aside, then move each into place. A failure or Ctrl-C puts the earlier ones back."""
    path = check_folder(folder)
    for name in contents:
        if (path / name).is_dir():
            raise InputError(f"{path / name} is a folder. Move it, or choose another output folder.")
    try:
        path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=path) as staging:
            for name, content in contents.items():
                with open(Path(staging, name), "wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                if (path / name).exists():
                    shutil.copy2(path / name, Path(staging, f"{name}.earlier"))
                    shutil.copymode(path / name, Path(staging, name))
            _move_in(Path(staging), path, list(contents))
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}), and keeps what it held. Close its files in other "
            "programs, and check the free space."
        ) from error


def _move_in(staging: Path, folder: Path, names: list[str]) -> None:
    try:
        for name in names:
            os.replace(staging / name, folder / name)
    except BaseException:
        for name in names:
            if (staging / name).exists():
                continue
            if (earlier := staging / f"{name}.earlier").exists():
                os.replace(earlier, folder / name)
            else:
                (folder / name).unlink()
        raise
