"""Holds another simulator's link loads against those that the emulator measures."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from cdnbase.errors import InputError
from cdnbase.files.file_option import FileText
from cdnbase.files.sheet import Names, Sheet, unguarded
from cdnbase.units import parse_size
from nodes.protocol import Purpose
from testbed.results.record import Run
from testbed.scenario.resolve import Job
from testbed.validation.checks import LINK_SHARE, MINOR_LINK_SHARE, Check, within

_COLUMNS = {
    "src": ("src", "source", "from"),
    "dst": ("dst", "destination", "dest", "target", "to"),
    "payload_bytes": ("payload_bytes", "bytes", "load_bytes", "payload", "load"),
    "push_bytes": ("push_bytes",),
    "strategy": ("strategy",),
    "engine": ("engine",),
}
_PURPOSES = {"payload_bytes": Purpose.DELIVERY, "push_bytes": Purpose.PUSH}
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.'\u2019\s])\d{3}(\1\d{3})*(?=$|(?!\1)[.,]\d+$)")

_Rows = list[tuple[int, dict[str, str]]]


class TheirLoads:
    """A table of bytes for each link direction. A direction that is not listed carries none."""

    def __init__(self, path: Path, job: Job) -> None:
        file = FileText.read(path)
        self._sheet = Sheet(file, _COLUMNS, required=("src", "dst", "payload_bytes"))
        self._topology = job.experiment.topology
        self._serial = job.settings.pace == "serial"
        self.notes = list(file.notes)
        labels = [config.label for config in job.contenders]
        self._loads = {label: self._read(rows) for label, rows in self._by_label(labels).items()}
        if left_out := [label for label in labels if label not in self._loads]:
            self.notes.append(f"{path.name} has no loads to compare for {', '.join(left_out)}")

    def checks(self, measured: Run) -> list[Check]:
        names, checks = self._topology.names, []
        for column, theirs in self._loads.get(measured.label, {}).items():
            ours = measured.ledger.bytes[_PURPOSES[column]].sum(axis=1)
            title = f"{self._sheet.path.name} {column.removesuffix('_bytes')}"
            floor, hint = 5 * MINOR_LINK_SHARE * ours.sum(), _hint(theirs, ours)
            for arc in np.flatnonzero(theirs + ours).tolist():
                tolerance = 0 if self._serial else LINK_SHARE * max(ours[arc], floor)
                link = " -> ".join(names[node] for node in self._topology.arcs[arc])
                values = (theirs[arc], ours[arc], tolerance)
                checks.append(within(measured.label, title, values, link, hint))
        return checks

    def _by_label(self, labels: list[str]) -> dict[str, _Rows]:
        path, rows = self._sheet.path, list(self._sheet)
        # Our own links.csv has both engines, and it is the simulator that is on trial.
        computed = [(n, row) for n, row in rows if row.get("engine", "").strip() != "emulated"]
        if not (rows := computed or rows):
            raise InputError(f"{path}: has no rows; add one for each link direction with a load")
        if "strategy" not in self._sheet.fields:
            if len(labels) > 1:
                raise InputError(
                    f"{path}: does not say which of {', '.join(labels)} it is for; "
                    "add a column `strategy`, or choose one with --strategy"
                )
            return {labels[0]: rows}
        known, found, others = Names("strategy", labels), defaultdict(list), set()
        for line, row in rows:
            if (position := known.find(row["strategy"])) is None:
                others.add(f"'{unguarded(row['strategy']):.40}'")
            else:
                found[labels[position]].append((line, row))
        unknown = ", ".join(sorted(others)[:9])
        if not found:
            raise InputError(
                f"{path}: is for {unknown}, but the scenario runs {', '.join(labels)}; "
                "give a strategy that `label`"
            )
        if others:
            self.notes.append(f"{path.name} also has loads for {unknown}, which this run lacks")
        return found

    def _read(self, rows: _Rows) -> dict[str, np.ndarray]:
        sheet, names = self._sheet, self._topology.names
        nodes = Names("node", names)
        arcs = {ends: arc for arc, ends in enumerate(self._topology.arcs)}
        loads = {name: np.zeros(len(arcs)) for name in _PURPOSES if name in sheet.fields}
        lines: dict[int, int] = {}
        for line, row in rows:
            src, dst = nodes.find(row["src"]), nodes.find(row["dst"])
            if src is None or dst is None:
                raise sheet.fault(line, nodes.missing(row["src" if src is None else "dst"]))
            if (arc := arcs.get((src, dst))) is None:
                raise sheet.fault(line, f"no link joins '{names[src]}' and '{names[dst]}'")
            if lines.setdefault(arc, line) != line:
                raise sheet.fault(line, f"line {lines[arc]} has this direction too; keep one")
            for name, column in loads.items():
                try:
                    column[arc] = _bytes(row[name].strip())
                except InputError as error:
                    raise sheet.fault(line, f"{name}: {error}") from None
        return loads


def _bytes(cell: str) -> int:
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell):
        raise InputError(f"'{cell}' may or may not be in thousands; write bytes without separators")
    if grouped := _GROUPED.match(cell):
        cell = cell.replace(grouped[1], "")
    if re.search(r"\d,\d{3}(?!\d)\s*[A-DF-Za-df-z]", cell):
        raise InputError(f"'{cell}' may or may not be in thousands; write it without the comma")
    return parse_size(cell.replace(",", ".") or "0")


def _hint(theirs: np.ndarray, ours: np.ndarray) -> str:
    """The mistakes of convention that make a right simulator look wrong."""
    if not theirs.sum() or not ours.sum():
        return ""
    if np.allclose(theirs.reshape(-1, 2)[:, ::-1].ravel(), ours, rtol=LINK_SHARE):
        return "the file has every load the other way round; src is the end that sends the bytes"
    factor = theirs.sum() / ours.sum()
    if np.allclose(theirs, factor * ours, rtol=LINK_SHARE / 5):
        return f"every load is {factor:.4g} times the measured one; check units and size_scale"
    return ""
