"""Files of arrays with a JSON header: a zip that `numpy.load` opens too, with no pickle in it."""

import contextlib
import functools
import importlib.metadata
import json
import math
import os
import secrets
import shutil
import time
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jboot._arrays.checks import check_memory

VERSION = 1
_HEADER = "header.json"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, ValueError, OSError)
_IN_USE = (5, 32)
"""Windows' ERROR_ACCESS_DENIED and ERROR_SHARING_VIOLATION."""
_WAITS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)

PathLike = str | os.PathLike[str]
Arrays = dict[str, np.ndarray]
Packed = tuple[dict[str, Any], Arrays]
"""A header, and arrays by name."""


def check_path(path: Any, name: str = "path") -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a file, got {path!r}")
    if (found := Path(path).expanduser()).is_dir():
        raise IsADirectoryError(f"{name} must be the path of a file, but {str(path)!r} is a folder")
    if found.exists() and not found.is_file():  # writing would replace it, and reading might never end
        raise ValueError(f"{name} must be the path of a file, but {str(path)!r} is a device or a pipe")
    if not found.parent.is_dir():
        raise FileNotFoundError(f"{name} is in the folder {str(found.parent)!r}, which does not exist")
    return found


def write(path: PathLike, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Replace the file in one step, so that a crash leaves either the old one or the new."""
    target = check_path(path).resolve()
    about = {"format": "jboot", "version": VERSION, "kind": kind, "release": _release()}
    text = json.dumps({**header, **about, "arrays": list(arrays)}, indent=1, default=np.generic.item)
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            with contextlib.suppress(OSError):  # a private file stays private
                shutil.copymode(target, draft)
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_HEADER, text)
                for name, array in arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _replace(draft: Path, target: Path) -> None:
    """Windows replaces no file that is open, as one may briefly be in another worker or a virus scanner."""
    for seconds in (*_WAITS, None):
        try:
            draft.replace(target)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
            if seconds is None:
                error.add_note(
                    "The file is read-only or open in another program; close it, or give another path."
                )
                raise
            time.sleep(seconds)


@functools.cache
def _release() -> str | None:
    try:
        return importlib.metadata.version("jboot")
    except importlib.metadata.PackageNotFoundError:
        return None


def read(path: PathLike, kind: str | None = None) -> Packed:
    """The content of a file of any kind, or of just this one."""
    with check_path(path).open("rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise ValueError(f"{str(path)!r} is not a file that jboot saved")
        try:
            archive = zipfile.ZipFile(file)
            header: Any = json.loads(archive.read(_HEADER)) if _HEADER in archive.namelist() else None
        except _DAMAGE as error:
            raise damaged(path, error) from error
        _check_header(header, path, kind)
        n_bytes = sum(member.file_size for member in archive.infolist())
        check_memory(n_bytes, repr(str(path)), "use a larger machine")
        try:
            return header, {name: _read_array(archive, f"{name}.npy") for name in header["arrays"]}
        except _DAMAGE as error:
            raise damaged(path, error) from error


def damaged(path: PathLike, cause: Any) -> ValueError:
    return ValueError(f"{str(path)!r} is truncated or damaged ({cause}); copy it again, or repeat the run")


def _check_header(header: Any, path: PathLike, kind: str | None) -> None:
    if not isinstance(header, dict) or header.get("format") != "jboot":
        raise ValueError(f"{str(path)!r} is not a file that jboot saved")
    if header.get("version") not in range(1, VERSION + 1):
        raise ValueError(
            f"{str(path)!r} has format version {header.get('version')!r}, and this jboot reads up to "
            f"{VERSION}; upgrade jboot"
        )
    if kind not in (None, found := header.get("kind")):
        raise ValueError(f"{str(path)!r} holds a {found}, not a {kind}; read it with jb.load(path)")


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    member = archive.getinfo(name)
    with archive.open(member) as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        # The zip's checksum is only compared once the last byte has been read.
        if not dtype.hasobject and file.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
            raise ValueError(f"{name} has the wrong length")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)
