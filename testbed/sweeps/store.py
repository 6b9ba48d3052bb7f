"""Finished cells and tables on disk."""

import json
import re
from contextlib import suppress
from pathlib import Path

import polars as pl

from testbed.results import folder as files
from testbed.sweeps.measure import Row


class CellStore:
    def __init__(self, out: Path | None) -> None:
        self.tables: list[str] = []
        self._top = out
        self._folder = out and out / "cells"
        self._rows: dict[str, list[Row]] = {}

    def get(self, digest: str) -> list[Row] | None:
        if self._folder and digest not in self._rows:
            # A damaged file is a cell to run again.
            with suppress(OSError, ValueError, KeyError, TypeError):
                kept = json.loads((self._folder / f"{digest}.json").read_bytes())
                self._rows[digest] = [dict(row) for row in kept["rows"]]
        return self._rows.get(digest)

    def put(self, digest: str, rows: list[Row]) -> None:
        self.begin()
        self._rows[digest] = rows
        if self._folder:
            files.write_json(self._folder / f"{digest}.json", {"rows": rows})

    def put_table(self, name: str, table: pl.DataFrame) -> None:
        self.begin()
        self.tables.append(str(Path(name)))
        if self._top:
            files.write_table(self._top / name, table)

    def begin(self) -> None:
        """Called before each write."""

    def clear(self) -> None:
        for path in self._folder.glob("*.json") if self._folder else ():
            if re.fullmatch("[0-9a-f]{32}|all", path.stem):
                path.unlink()
