"""Objects that are the files of a folder."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cdnbase.errors import InputError
from nodes.connection import TransferError
from nodes.content import Content


class File(NamedTuple):
    name: str
    """Its path below the folder, with forward slashes."""
    path: Path
    size_bytes: int
    identity: tuple[int, ...]
    digest: str


@dataclass(frozen=True)
class FileContent(Content):
    """Requests name a file by its place in a list made at the start, and never by a path."""

    files: tuple[File, ...] = ()

    @classmethod
    def of(cls, folder: Path) -> "FileContent":
        """The regular files below a folder. A link that leads out of it is left out."""
        if not folder.is_dir():
            raise InputError(f"--files {folder} is not a folder")
        root, files = folder.resolve(), []
        for parent, _, names in os.walk(root):
            for path in (Path(parent, name) for name in names):
                if path.is_file() and (real := path.resolve()).is_relative_to(root):
                    status, name = real.stat(), path.relative_to(root).as_posix()
                    files.append(File(name, real, status.st_size, _identity(status), _digest(real)))
        if not files:
            raise InputError(f"--files {folder} holds no files")
        return cls(files=tuple(sorted(files)))

    def exists(self, key: int, size_bytes: int) -> bool:
        return key < len(self.files) and self.files[key].size_bytes == size_bytes

    def etag(self, key: int, size_bytes: int, version: int = 0) -> str:
        return f'"{self.files[key].digest}"'

    def read(self, key: int, size_bytes: int, start: int, stop: int, version: int = 0) -> bytes:
        file = self.files[key]
        try:
            descriptor = os.open(file.path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise TransferError(f"the file cannot be read: {error.strerror}") from None
        try:
            # Checked on what was opened, so a link put in the file's place leads nowhere.
            if _identity(os.fstat(descriptor)) != file.identity:
                raise TransferError("the file has changed since the network came up")
            return os.pread(descriptor, stop - start, start)
        finally:
            os.close(descriptor)


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:32]
    except OSError:
        return ""  # A request for it gets the cause.


def _identity(status: os.stat_result) -> tuple[int, ...]:
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
