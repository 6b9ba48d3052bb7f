"""Which column of a file holds which field of a request."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cdnbase.errors import InputError, suggest

# Column names in lower case without punctuation. Where a file has several, the first here wins.
_NAMES = {
    "time": "time timestamp datetime ts unixtime epoch relativeunix timelocal timeiso8601 "
    "edgestarttimestamp eventtime starttime requesttime clocktime arrivaltime arrival seconds t",
    "date": "date day",
    "object": "object objectid objid obj objectname objectkey cachekey key url uri requesturi "
    "requesturl clientrequesturi csuristem path hashedhostpathquery hashedpathquery contentid "
    "content videoid video itemid item movieid fileid file filename resource asset id",
    "size": "size objectsize objsize filesize contentsize contentlength bytes responsesize scbytes "
    "bodybytessent bytessent edgeresponsebytes",
    "site": "site siteid pop node edge region",
    "client": "client clientid userid user clientip cip remoteaddr remotehost ipaddress ip uid",
    "lat": "lat latitude",
    "lon": "lon longitude lng long",
    "duration": "duration sessionduration sessionlength watchtime",
    "category": "category genre imagetype contenttype",
    "range_start": "rangestart scrangestart",
    "range_end": "rangeend scrangeend",
    "host": "cshost vhost clientrequesthost",
    "query": "csuriquery",
    "method": "method requestmethod httpmethod csmethod clientrequestmethod",
    "status": "status statuscode httpstatus scstatus responsecode response edgeresponsestatus",
}
FIELDS = {field: names.split() for field, names in _NAMES.items()}

_SECONDS = {
    **dict.fromkeys(["ns", "nanos", "nanoseconds"], 1e-9),
    **dict.fromkeys(["us", "usec", "micros", "microseconds"], 1e-6),
    **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], 1e-3),
    **dict.fromkeys(["s", "sec", "secs", "seconds", "utc"], 1.0),
    **dict.fromkeys(["min", "mins", "minutes"], 60.0),
    **dict.fromkeys(["h", "hours"], 3600.0),
}
_BYTES = {
    **dict.fromkeys(["b", "byte", "bytes"], 1.0),
    **{f"{prefix}b": 1000.0**power for power, prefix in enumerate("kmg", 1)},
    **{f"{prefix}ib": 1024.0**power for power, prefix in enumerate("kmg", 1)},
}
_UNITS = {"time": _SECONDS, "duration": _SECONDS, "size": _BYTES}


ColumnMap = Mapping[str, str | list[str] | None]


class Column(NamedTuple):
    position: int
    name: str
    unit: float | None = None
    """Seconds or bytes in one, where the name has a unit, as `size (MB)` does."""


def recognise(names: Sequence[str], given: ColumnMap) -> dict[str, Column]:
    """The fields that `names` hold: those that the user mapped, then those with common names."""
    plain = [_plain(name) for name in names]
    units = [_split_unit(name) for name in names]
    found: dict[str, int] = {}
    for field, wanted in _mapped(given, names).items():
        if wanted in names:
            found[field] = names.index(wanted)
        elif _plain(wanted) and _plain(wanted) in plain:
            found[field] = plain.index(_plain(wanted))
        elif wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(names):
            found[field] = int(wanted) - 1
    for field, known in FIELDS.items():
        if field in given:
            continue
        stems = [
            stem if unit in _UNITS.get(field, ()) and whole not in known else whole
            for whole, (stem, unit) in zip(plain, units, strict=True)
        ]
        free = [k for k, stem in enumerate(stems) if stem in known and k not in found.values()]
        if free:
            found[field] = min(free, key=lambda k: known.index(stems[k]))
    if "time" not in found and "time" not in given and "date" in found:
        found["time"] = found.pop("date")
    return {
        field: Column(k, names[k], _UNITS.get(field, {}).get(units[k][1]))
        for field, k in found.items()
    }


def match(names: Sequence[str], given: ColumnMap, where: str) -> dict[str, Column]:
    """Like `recognise`, but the columns must be enough for a trace, and leave no doubt."""
    found = recognise(names, given)
    for field, wanted in _mapped(given, names).items():
        if field not in found:
            raise InputError(
                f"{where}: there is no column '{wanted}' for {field.partition('+')[0]}. "
                f"{suggest(wanted, names)}"
            )
    for field, column in found.items():
        twins = [k + 1 for k, name in enumerate(names) if _plain(name) == _plain(column.name)]
        if len(twins) > 1 and field.partition("+")[0] not in given:
            raise InputError(
                f"{where}: columns {twins[0]} and {twins[1]} are both called '{column.name}'; "
                f"choose one with {option('map', f'{field}={twins[0]}')}"
            )
    missing = [field for field in ("time", "object") if field not in found]
    if len(missing) == 2 and "lat" in found and "lon" in found:
        raise InputError(
            f"{where}: this is a list of places, not a trace: it has positions but no time and "
            "no object. Use it for a topology's sites, and give requests as the trace"
        )
    if "time" in given and "time" in missing:
        missing.remove("time")
    if missing:
        shown = ", ".join(f"{name:.30}" for name in names[:30])
        untimed = "; time=none takes the rows one second apart" if missing == ["time"] else ""
        raise InputError(
            f"{where}: no column is known to hold the {' or the '.join(missing)} among {shown!r}. "
            f"Give its name or number with {option('map', f'{missing[0]}=COLUMN')}{untimed}"
        )
    return found


def option(key: str, value: str) -> str:
    """How to set an option, on the command line and in a scenario."""
    in_yaml = "{{{}: {}}}".format(*value.split("=")) if "=" in value else value
    return f"--{key.replace('_', '-')} {value} (in a scenario's trace, {key}: {in_yaml})"


def _mapped(given: ColumnMap, names: Sequence[str]) -> dict[str, str]:
    """One column for each field. An object's further columns are `object+1` and so on."""
    columns = {}
    for field, wanted in given.items():
        if isinstance(wanted, list) or (wanted and not _is_off(wanted)):
            parts = [wanted] if isinstance(wanted, str) else wanted
            if field == "object" and isinstance(wanted, str) and wanted not in names:
                parts = [part.strip() for part in wanted.split(",")]
            columns |= {f"{field}+{k}" if k else field: part for k, part in enumerate(parts)}
    return columns


def _is_off(column: str) -> bool:
    return column.lower() in ("", "none")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _split_unit(name: str) -> tuple[str, str]:
    """`Size (MB)`, `size_in_mb` and `sizeMB` as `size` and `mb`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold().replace("\u03bc", "u")
    words = [word for word in re.findall(r"[^\W_]+", spaced) if word != "in"]
    return ("".join(words[:-1]), words[-1]) if len(words) > 1 else ("", "")
