"""A scenario's `cross_traffic`, and the tables and matrices that it names."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from cdnbase.errors import InputError
from cdnbase.files.file_option import FileText
from cdnbase.files.rate_table import RateTable, RateUnit
from cdnbase.files.sheet import Names
from cdnbase.options import Duration, Model, Rate
from cdnbase.units import format_duration
from controller.cross_traffic import CrossTraffic, LongFlow, Stream
from controller.experiment import Experiment
from topologies.model import Topology

_ENDS = {
    "from": ("from", "source", "src", "ingress", "origin", "a"),
    "to": ("to", "destination", "dst", "dest", "target", "sink", "egress", "b"),
}
_FORMS = {
    "rate": ("from to", "start end"),
    "flows": ("from to", "start end congestion_control"),
    "file": ("", "unit"),
    "matrix": ("unit", "every nodes"),
}
"""For each kind of entry, the other keys that it needs, and those that it may have."""
_Fault = Callable[[str], InputError]


class CrossEntry(Model):
    source: str | None = Field(None, alias="from", description="The node that sends")
    to: str | None = Field(default=None, description="The node that receives")
    rate: Rate | None = Field(
        default=None, description="Unresponsive traffic, as the load that it puts on a link"
    )
    flows: int | None = Field(
        default=None, ge=1, le=1000, description="In place of `rate`: so many long TCP flows"
    )
    start: Duration = Field(default=0.0, description="When it starts, in trace time")
    end: Duration | None = Field(default=None, description="When it ends; by default with the run")
    congestion_control: str | None = Field(
        default=None,
        pattern="^[a-z0-9_]{1,15}$",
        description="The algorithm of `flows`; by default that of the node that sends",
    )
    file: str | None = Field(
        default=None,
        description="A table of `time, from, to, rate`; a row holds until the next for its pair",
    )
    matrix: str | None = Field(
        default=None,
        description="A file of numbers alone: matrices one after another, with a row for each "
        "sender",
    )
    every: Duration | None = Field(default=None, description="How long each matrix holds")
    nodes: list[str] | None = Field(
        default=None, description="The order of a matrix's rows and columns; by default the map's"
    )
    unit: RateUnit | None = Field(
        default=None, description="What a bare 1 in the file stands for, such as `Mbit` or `2.5bit`"
    )

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        given = set(self.model_dump(by_alias=True, exclude_defaults=True))
        if len(kinds := given & _FORMS.keys()) != 1:
            raise InputError("give exactly one of rate, flows, file and matrix")
        needed, allowed = map(str.split, _FORMS[kind := kinds.pop()])
        if missing := [key for key in needed if key not in given]:
            raise InputError(f"`{kind}` needs `{missing[0]}`")
        if extra := sorted(given - {kind, *needed, *allowed}):
            raise InputError(f"`{extra[0]}` does not go with `{kind}`")
        if self.end is not None and self.end <= self.start:
            raise InputError("`end` must come after `start`")
        return self


def with_cross_traffic(
    experiment: Experiment, entries: Sequence[CrossEntry]
) -> tuple[Experiment, list[dict[str, Any]], list[str]]:
    """Also gives the keys for the stored scenario, and notes."""
    topology, streams, flows = experiment.topology, list[Stream](), list[LongFlow]()
    keys: list[dict[str, Any]] = []
    notes: list[str] = []
    for position, entry in enumerate(entries):
        end_s = math.inf if entry.end is None else entry.end
        keys.append(entry.model_dump(mode="json", by_alias=True, exclude_defaults=True))
        try:
            if entry.file is not None:
                keys[-1]["file"] = str((file := FileText.read(entry.file)).path)
                streams += _table(file, entry.unit, topology, notes)
            elif entry.matrix is not None:
                keys[-1]["matrix"] = str((file := FileText.read(entry.matrix)).path)
                streams += _matrices(file, entry, topology)
            elif entry.flows:
                flow = LongFlow(
                    *_ends(entry, topology), entry.start, end_s, entry.congestion_control
                )
                _require_bottleneck(flow, topology)
                flows += [flow] * entry.flows
            else:
                steps = np.array([(entry.start, entry.rate), (end_s, 0)][: 1 + (end_s < math.inf)])
                streams.append(Stream(*_ends(entry, topology), *steps.T))
        except InputError as error:
            raise InputError(f"cross_traffic[{position}]: {error}") from None
    starts_s = [float(s.time_s[s.rate_bps > 0].max(initial=0)) for s in streams]
    if (last_s := max([0, *starts_s, *(flow.start_s for flow in flows)])) > experiment.end_s:
        notes.append(
            f"cross_traffic goes on to {format_duration(round(last_s, 3))}, but ends with the run, "
            f"whose last request is at {format_duration(round(experiment.end_s, 3))}"
        )
    traffic = CrossTraffic(tuple(streams), tuple(flows)) if streams or flows else None
    return replace(experiment, cross_traffic=traffic) if traffic else experiment, keys, notes


def _ends(entry: CrossEntry, topology: Topology) -> tuple[int, int]:
    source, sink = topology.find(str(entry.source), "from"), topology.find(str(entry.to), "to")
    if source == sink:
        raise InputError("`from` and `to` are one node, so the traffic would cross no link")
    _require_path(source, sink, topology, InputError)
    return source, sink


def _require_path(source: int, sink: int, topology: Topology, fault: _Fault) -> None:
    if np.isinf(topology.routes.hops[source, sink]):
        a, b = topology.names[source], topology.names[sink]
        raise fault(f"no path leads from '{a}' to '{b}'; an origin forwards no one's traffic")


def _require_bottleneck(flow: LongFlow, topology: Topology) -> None:
    routes = topology.routes
    arcs = (int(routes.next_arc[n, flow.sink]) for n in routes.path(flow.source, flow.sink)[:-1])
    if not any(topology.links[arc // 2].rate_bps(arc) for arc in arcs):
        raise InputError("no link on the way has a bandwidth, so nothing would limit these flows")


def _table(
    file: FileText, unit_bps: float | None, topology: Topology, notes: list[str]
) -> Iterator[Stream]:
    """Traffic from a node to itself, as matrices have it, crosses no link."""
    table, names = RateTable(file, unit_bps, others=_ENDS), Names("node", topology.names)
    notes += table.notes
    if table.has_durations:
        raise table.fault(0, "give each row the `time` at which it starts, and not a duration")
    find, rows_of = cache(names.find), defaultdict(list)
    for row, cells in enumerate(zip(table.cells["from"], table.cells["to"], strict=True)):
        source, sink = ends = find(cells[0]), find(cells[1])
        if source is None or sink is None:
            raise table.fault(row, names.missing(cells[ends.index(None)]))
        rows_of[source, sink].append(row)
    for (source, sink), rows in rows_of.items():
        table.require_rising(rows)
        for step in np.flatnonzero(np.diff(table.time_s[rows]) == 0)[:1]:
            twin = f"line {table.lines[rows[step]]} has the same time and nodes"
            raise table.fault(rows[step + 1], f"{twin}; add their rates up")
        if source != sink and table.rate_bps[rows].any():
            _require_path(source, sink, topology, partial(table.fault, rows[0]))
            yield Stream(source, sink, table.time_s[rows], table.rate_bps[rows])


def _matrices(file: FileText, entry: CrossEntry, topology: Topology) -> Iterator[Stream]:
    """A line holds a row, or a whole matrix."""
    nodes = [topology.find(name, "nodes") for name in entry.nodes or topology.names]
    if len(set(nodes)) < len(nodes):
        raise InputError("nodes: a node is named twice")
    count, rows, number = len(nodes), [], 1
    for number, line in enumerate(file.text.split("\n"), 1):
        if not (cells := re.findall(r'[^\s,;"\x1a\0]+', line.partition("#")[0])):
            continue
        try:
            rows.append(values := np.array(cells, float))
        except ValueError:
            values = np.array([np.nan])
        if len(values) not in (count, count**2) or not ((values >= 0) & (values < 1e20)).all():
            raise InputError(
                f"{file.path}, line {number}: expected {count} or {count**2} numbers from 0 up, "
                f"for {count} nodes; `nodes` names them"
            )
    if not rows or sum(map(len, rows)) % count**2:
        raise InputError(f"{file.path}, line {number}: the file ends before a matrix is whole")
    matrices = np.concatenate(rows).reshape(-1, count, count) * (entry.unit or 1)
    if len(matrices) > 1 and not entry.every:
        raise InputError(f"{file.path} has {len(matrices):,} matrices; give `every`, such as 5min")
    time_s = np.arange(len(matrices)) * (entry.every or 0.0)
    for row, column in np.argwhere(matrices.any(axis=0) & ~np.eye(count, dtype=bool)):
        _require_path(nodes[row], nodes[column], topology, InputError)
        yield Stream(nodes[row], nodes[column], time_s, matrices[:, row, column].copy())
