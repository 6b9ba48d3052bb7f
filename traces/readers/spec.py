"""What a scenario or a command can say about trace files."""

from pathlib import Path
from typing import Self

from traces.draws import ObjectSize
from traces.selection import Selection


class FileSpec(Selection):
    """A trace file, and the part of it to keep."""

    file: str
    default_size: ObjectSize = 64 * 1024
    """The size of an object for which no row gives one."""

    def resolved(self, folder: Path) -> Self:
        return self.model_copy(update={"file": str((folder / self.file).resolve())})
