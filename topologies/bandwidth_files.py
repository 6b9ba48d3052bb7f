"""Reads bandwidth traces: Sabre's JSON, Mahimahi's files, and tables of time and rate."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, WithJsonSchema

from cdnbase.errors import InputError
from cdnbase.files.file_option import FileText
from cdnbase.files.rate_table import RATE_WORDS, RateTable, RateUnit
from cdnbase.options import Model, check
from topologies.bandwidth_trace import FRAMES_PER_GOODPUT, BandwidthTrace, Step

_OPPORTUNITY_BITS = 8 * 1500
_LEAST_STEP_MS = 20
"""Mahimahi's opportunities are pooled into steps this long, which a shaper can follow."""
_LEAST_PERIOD_S = 0.001
_LONG_GAP = 30
"""Times the usual distance between a table's rows."""
_UPLINK_WORDS = ("upload", "uplink", "ul", "up")
_SABRE_KEYS = ("duration_ms", "bandwidth_kbps")
_WHOLE_NUMBER = re.compile(r'"?-?\d{1,12}"?')


class TableOptions(Model):
    unit: RateUnit | None = Field(
        default=None, description="The unit of a table's bare rates, such as `kbit`"
    )
    column: str | None = Field(default=None, description="The heading of a table's rates")


class _InFile(TableOptions):
    file: str


class _Stored(Model):
    """As results hold a trace, so that they refer to no file."""

    name: str
    period_s: float = Field(ge=_LEAST_PERIOD_S)
    steps: str
    """Seconds and bit/s of frames, in turn."""


def read_bandwidth_trace(
    file: FileText, options: TableOptions, is_reverse: bool = False
) -> BandwidthTrace:
    """The reverse of a link takes a table's column for uploads, if there is one."""
    stripped = (line.strip(" \t\x1a\0\xa0,;") for line in file.text.split("\n"))
    lines = [(n, line) for n, line in enumerate(stripped, 1) if line and line[0] != "#"]
    if not lines:
        raise InputError(f"{file.path}, line 1: the bandwidth trace is empty")
    is_json = lines[0][1][0] in "[{"
    if is_json or all(_WHOLE_NUMBER.fullmatch(line) for _, line in lines[:3]):
        if options.unit or options.column:
            raise InputError(f"{file.path}: `unit` and `column` are for tables, and this is none")
        trace = _sabre(file) if is_json else _mahimahi(file, lines)
    else:
        trace = _table(file, options, is_reverse)
    span = f"lines {lines[0][0]} to {lines[-1][0]}" if len(lines) > 1 else f"line {lines[0][0]}"
    if trace.period_s < _LEAST_PERIOD_S:
        raise InputError(f"{file.path}, {span}: the trace takes no time; let it last 1 ms or more")
    if not trace.mean_bps:
        raise InputError(f"{file.path}, {span}: no rate is above 0, so nothing could ever pass")
    return trace


def _sabre(file: FileText) -> BandwidthTrace:
    try:
        periods = json.loads(file.text)
    except json.JSONDecodeError as error:
        raise InputError(f"{file.path}, line {error.lineno}: not JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{file.path}: its numbers are too long, or its lists too deep") from None
    form = f"a list of periods, each with {' and '.join(_SABRE_KEYS)}"
    if not (periods and isinstance(periods, list) and all(isinstance(p, dict) for p in periods)):
        fault = "the bandwidth trace is empty" if periods == [] else f"expected {form}"
        raise InputError(f"{file.path}, line 1: {fault}")
    steps, at_ms = [], 0.0
    for number, period in enumerate(periods):
        for key in _SABRE_KEYS:
            if type(value := period.get(key)) not in (int, float) or not 0 <= value < 1e15:
                start = next(islice(re.finditer("{", file.text), number, None)).start()
                line = file.text.count("\n", 0, start) + 1
                fault = f"must be a number from 0 up, not {value!r:.40}"
                raise InputError(
                    f"{file.path}, line {line}: {key} {fault if key in period else 'is missing'}"
                )
        steps.append((at_ms / 1000, 1000 * period["bandwidth_kbps"] * FRAMES_PER_GOODPUT))
        at_ms += period["duration_ms"]
    notes = ["latency_ms in a bandwidth trace is not used; give a link half of it as its `delay`"]
    has_latency = any(period.get("latency_ms") for period in periods)
    return BandwidthTrace.of(file.path.name, steps, at_ms / 1000, notes * has_latency)


def _mahimahi(file: FileText, lines: list[tuple[int, str]]) -> BandwidthTrace:
    """Each line is a millisecond at which a packet may pass. The last is the period."""
    times_ms = [0]
    for number, line in lines:
        if not _WHOLE_NUMBER.fullmatch(line):
            raise InputError(f"{file.path}, line {number}: {line!r:.40} is no whole millisecond")
        times_ms.append(int(line.strip('"')))
        if times_ms[-1] < times_ms[-2]:
            raise InputError(
                f"{file.path}, line {number}: time runs backwards, from {times_ms[-2]} to "
                f"{times_ms[-1]} ms; a file of one column is read as Mahimahi's, so give a list "
                "of rates a column of times"
            )
    period_ms = times_ms[-1]
    counts = Counter(at_ms or period_ms for at_ms in times_ms[1:])
    steps = _pooled(sorted(counts.items())) if period_ms else ()
    return BandwidthTrace.of(file.path.name, steps, period_ms / 1000)


def _pooled(counts: list[tuple[int, int]]) -> Iterator[Step]:
    """Each step ends on an opportunity, and a long gap is a step of its own."""
    start_ms = pooled = 0
    for (at_ms, count), (next_ms, _) in zip(counts, [*counts[1:], (np.inf, 0)], strict=True):
        pooled += count
        if max(at_ms - start_ms, next_ms - at_ms) >= _LEAST_STEP_MS:
            yield start_ms / 1000, pooled * _OPPORTUNITY_BITS * 1000 / (at_ms - start_ms)
            start_ms, pooled = at_ms, 0


def _table(file: FileText, options: TableOptions, is_reverse: bool) -> BandwidthTrace:
    """A row holds until the next, and the last for as long as rows usually do."""
    words = (*_UPLINK_WORDS * is_reverse, *RATE_WORDS)
    table = RateTable(file, options.unit, words, column=options.column)
    if table.has_durations:
        time_s, period_s = table.time_s.cumsum() - table.time_s, table.time_s.sum()
    else:
        table.require_rising(range(len(table.time_s)))
        time_s = table.time_s - table.time_s[0]
        gaps_s = np.diff(time_s)
        usual_s = float(np.median(gaps_s[gaps_s > 0])) if gaps_s.any() else float(not len(gaps_s))
        period_s = time_s[-1] + usual_s
        for row in np.flatnonzero(gaps_s > _LONG_GAP * usual_s)[:1]:
            text = f"this rate holds for {gaps_s[row]:,.0f} s, as no row follows sooner"
            table.notes.append(str(table.fault(row, text)))
    steps = zip(time_s.tolist(), (table.rate_bps * FRAMES_PER_GOODPUT).tolist(), strict=True)
    return BandwidthTrace.of(file.path.name, steps, float(period_s), table.notes)


def _parse(value: object, is_reverse: bool) -> BandwidthTrace:
    if isinstance(value, BandwidthTrace):
        return value
    if isinstance(value, Mapping) and "steps" in value:
        return _restored(check(_Stored, value, "a stored trace"))
    given = check(_InFile, value, "a trace") if isinstance(value, Mapping) else None
    file = FileText.read(given.file if given else value)
    return read_bandwidth_trace(file, given or TableOptions(), is_reverse)


def _restored(stored: _Stored) -> BandwidthTrace:
    try:
        steps = np.array(stored.steps.split(), float).reshape(-1, 2)
    except ValueError:
        steps = np.empty((0, 2))
    is_sane = len(steps) and np.isfinite(steps).all() and steps.min() == steps[0, 0] == 0
    if is_sane and (np.diff(steps[:, 0]) > 0).all():
        trace = BandwidthTrace.of(stored.name, steps.tolist(), stored.period_s)
        if trace.mean_bps:
            return trace
    raise InputError("steps: expected rising seconds from 0, each followed by its bit/s")


def _store(trace: BandwidthTrace) -> dict[str, Any]:
    steps = " ".join(f"{at_s:.15g} {rate_bps:.0f}" for at_s, rate_bps in trace.steps)
    return {"name": trace.name, "period_s": trace.period_s, "steps": steps}


_FORM = WithJsonSchema({"type": ["string", "object"]})
ForwardTrace = Annotated[
    BandwidthTrace, PlainValidator(lambda v: _parse(v, False)), PlainSerializer(_store), _FORM
]
ReverseTrace = Annotated[
    BandwidthTrace, PlainValidator(lambda v: _parse(v, True)), PlainSerializer(_store), _FORM
]
