"""A sweep's result folder: who may write there, and what is written."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import polars as pl

from cdnbase.errors import CdnbedError, InputError
from testbed.results import folder as files
from testbed.sweeps.measure import Row
from testbed.sweeps.store import CellStore
from testbed.sweeps.table import Sweep


class Folder(CellStore):
    """A result folder that is free, or that holds earlier work on the same `identity`.

    Nothing there changes before there is something to write, so a typing slip costs no results.
    """

    def __init__(self, out: Path, name: str, identity: Mapping[str, Any], force: bool) -> None:
        super().__init__(out)
        self._out = out
        self._record = out / name
        self._identity: dict[str, Any] = json.loads(json.dumps(identity, default=str))
        self._force = force
        self._begun = False
        self._earlier: dict[str, Any] = {}
        with suppress(OSError, ValueError, TypeError):
            self._earlier = dict(json.loads(self._record.read_bytes()))
        same = all(_covers(value, self._earlier.get(key)) for key, value in self._identity.items())
        if self._earlier.get("complete") and not same and not force:
            raise InputError(
                f"{out} holds the results of other settings (see {name}); "
                "name another folder with --out, or add --force"
            )
        files.check_free(out, force or "complete" in self._earlier)

    def get(self, digest: str) -> list[Row] | None:
        return None if self._force and not self._begun else super().get(digest)

    def begin(self) -> None:
        if self._begun:
            return
        self._begun = True
        if self._force:
            self.clear()
        files.clear(self._out)
        listed = self._earlier.get("tables")
        for path in self._out.rglob("*.csv") if isinstance(listed, list) else ():
            if str(path.relative_to(self._out)) in self._earlier["tables"]:
                path.unlink()
        self.finish(complete=False)

    def finish(self, complete: bool, **more: Any) -> None:
        record = {"format": 1, "complete": complete, "version": version("cdnbed")}
        files.write_json(self._record, record | self._identity | {"tables": self.tables} | more)

    @contextmanager
    def saying_how_to_resume(self) -> Iterator[None]:
        try:
            yield
        except (CdnbedError, KeyboardInterrupt) as error:
            if self._begun:
                again = "without --force and " * self._force + f"with --out {self._out}"
                error.add_note(f"Finished cells are kept; to go on, run it again {again}")
            raise


def _covers(wanted: Any, earlier: Any) -> bool:
    """A sweep may grow by more values or seeds."""
    if isinstance(wanted, list) and isinstance(earlier, list):
        return set(map(repr, earlier)) <= set(map(repr, wanted))
    return bool(wanted == earlier)


def first_failure(result: Sweep, prefix: str = "") -> CdnbedError:
    first, count = result.failures[0], len(result.failures)
    error = type(first.error)(f"{prefix}{first}")
    for note in getattr(first.error, "__notes__", ()):
        error.add_note(note)
    if count > 1:
        error.add_note(f"{count} of {len(result.cells) * len(result.seeds)} runs failed.")
    return error


def write_tables(result: Sweep, store: CellStore, folder: str = ".") -> None:
    store.put_table(f"{folder}/runs.csv", result.runs.select(~pl.selectors.list()))
    store.put_table(f"{folder}/sweep.csv", result.table)
