"""Which column of a file holds which field of a request."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cdnbase.errors import InputError, suggest
from traces.options import map_option
from traces.readers.advice import likely_map, spelled
from traces.readers.formats import FIELDS
from traces.readers.guesses import Guess, Name, score
from traces.readers.headings import Match, is_of_another_party, plain, suggested_fields, unit_of
from traces.readers.values import Values

ColumnMap = Mapping[str, str | list[str] | None]

# Later fields are judged by what the earlier ones hold.
_ORDER = tuple(dict.fromkeys(["time", "object", "size", "status", "method", *FIELDS]))
_UNNAMED = Match(1000, Name.UNKNOWN)
_REWRITTEN = ("url", "uri", "path")
"""These often hold nginx's `$uri`, which has lost its query and may be `/index.php` for all."""
_REFUTED = {
    "status": "HTTP statuses",
    "method": "HTTP methods",
    "host": "virtual hosts",
}


class Column(NamedTuple):
    position: int
    name: str
    unit: float | None
    """Seconds or bytes in one, where the name has a unit."""
    values: Values
    """Those of the first rows."""
    is_doubtful: bool = False
    """Whether neither the user nor a sure name chose it."""


def choose_columns(
    names: Sequence[str],
    values: Sequence[Values],
    given: ColumnMap,
    where: str,
    notes: list[str],
    *,
    is_table: bool,
) -> dict[str, Column]:
    """The columns that the user mapped, and for each other field the one that suits it best."""
    found = mapped_columns(names, given)
    _check_mapped(names, values, given, found, where)
    doubtful = set()
    for field in _ORDER:
        if field not in given and not (field == "forwarded" and "client" in given):
            if best := _best(field, names, values, found, is_table):
                found[field] = best[0]
                _refuse_twins(field, names, found[field], where)
                doubtful |= {field} if best[1] is not Name.SURE else set()
            else:
                notes += _unused(field, names, values, found, where)
        if field == "object":
            _refuse_missing(names, values, given, found, where)
    is_free = names.count("version") == 1 and names.index("version") not in found.values()
    if is_table and is_free and "version" not in given:
        column = names.index("version")
        if not _are_http_versions(values[column], found):
            found["version"] = column
    return {
        field: Column(k, names[k], unit_of(field, names[k]), values[k], field in doubtful)
        for field, k in found.items()
    }


def mapped_columns(names: Sequence[str], given: ColumnMap) -> dict[str, int]:
    """The positions of those of the user's columns that are there."""
    plain_names, found = list(map(plain, names)), {}
    for field, wanted in _wanted(given, names).items():
        if wanted in names:
            found[field] = names.index(wanted)
        elif plain(wanted) and plain(wanted) in plain_names:
            found[field] = plain_names.index(plain(wanted))
        elif wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(names):
            found[field] = int(wanted) - 1
    return found


def _wanted(given: ColumnMap, names: Sequence[str]) -> dict[str, str]:
    """One column for each field. An object's further columns are `object+1` and so on."""
    columns: dict[str, str] = {}
    for field, wanted in given.items():
        if isinstance(wanted, list) or (wanted and wanted.lower() != "none"):
            parts = [wanted] if isinstance(wanted, str) else wanted
            if field == "object" and isinstance(wanted, str) and wanted not in names:
                parts = [part.strip() for part in wanted.split(",")]
            columns |= {f"{field}+{k}" if k else field: part for k, part in enumerate(parts)}
    return columns


def _best(
    field: str,
    names: Sequence[str],
    values: Sequence[Values],
    found: dict[str, int],
    is_table: bool,
) -> tuple[int, Name] | None:
    chosen = {settled: values[k] for settled, k in found.items()}
    ranked = []
    for k, name in enumerate(names):
        suggested = suggested_fields(name)
        match = suggested.get(field, _UNNAMED)
        is_spoken_for = match is _UNNAMED and (suggested or is_of_another_party(name))
        if k not in found.values() and not is_spoken_for:
            heading = "$" * name.startswith("$") + plain(name)
            guess = Guess(
                values[k], match.name, heading, bool(unit_of(field, name)), chosen, is_table
            )
            if suits := score(field, guess):
                ranked.append((-suits, match.rank, k, match.name))
    ranked.sort()
    # Of two columns that only their values speak for, neither is more likely the object.
    if not ranked or (field == "object" and [r[0] for r in ranked[:2]] == [-1.5, -1.5]):
        return None
    if field == "object" and not is_table and plain(names[ranked[0][2]]) in _REWRITTEN:
        asked = (r for r in ranked if r is ranked[0] or "req" in plain(names[r[2]]))
        if values[ranked[0][2]].paths:
            return max(asked, key=lambda r: values[r[2]].paths)[2:]
    return ranked[0][2:]


def _are_http_versions(values: Values, found: dict[str, int]) -> bool:
    """Bare numbers may be an object's versions too, so they count only beside a method."""
    are_bare = "method" in found and values.share(r"0\.9|1\.[01]|[23](\.0)?") == 1
    return values.mostly(r"(?i)HTTP/[\d.]+") or (are_bare and "1.1" in values.filled)


def _unused(
    field: str, names: Sequence[str], values: Sequence[Values], found: dict[str, int], where: str
) -> list[str]:
    """A note on a column that has a field's name, and values that speak against it."""
    for k, name in enumerate(names):
        match = suggested_fields(name).get(field)
        if not match or k in found.values() or not values[k].filled:
            continue
        if field == "size" and match.name is Name.SURE:
            raise InputError(
                f"{where}: the column '{name}' holds fractions such as {values[k].filled[0]}, and "
                "a size is a whole number of bytes. Name its unit in the header, as in size_mb, "
                f"or leave it out with {map_option({'size': 'none'})}"
            )
        if field in _REFUTED and (match.name is Name.SURE or plain(name) == "host"):
            example = f"values such as {values[k].filled[0]!r:.40}"
            return [
                f"the column '{name}' is not used: {example} do not look like {_REFUTED[field]}"
            ]
    return []


def _check_mapped(
    names: Sequence[str],
    values: Sequence[Values],
    given: ColumnMap,
    found: dict[str, int],
    where: str,
) -> None:
    for field, wanted in _wanted(given, names).items():
        if field not in found:
            raise InputError(
                f"{where}: there is no column '{wanted}' for {field.partition('+')[0]}. "
                f"{suggest(wanted, names)}"
            )
        held = values[found[field]]
        fits = {"status": held.share(r"(\w+/)?[1-5]\d\d\b.*"), "method": held.share("[A-Za-z.]+")}
        if held.filled and not fits.get(field, 1):
            raise InputError(
                f"{where}: the column '{wanted}' holds values such as {held.filled[0]!r:.40}, "
                f"which are no {_REFUTED[field]}; name another, or leave it out with "
                f"{map_option({field: 'none'})}"
            )


def _refuse_twins(field: str, names: Sequence[str], position: int, where: str) -> None:
    twins = [k + 1 for k, name in enumerate(names) if plain(name) == plain(names[position])]
    # JSON keeps `timestamp` and `@timestamp` side by side.
    if len(twins) > 1 and not any(names[k - 1].startswith(("@", "_")) for k in twins):
        raise InputError(
            f"{where}: columns {twins[0]} and {twins[1]} are both called '{names[position]}'; "
            f"choose one with {map_option({field: twins[0]})}"
        )


def _refuse_missing(
    names: Sequence[str],
    values: Sequence[Values],
    given: ColumnMap,
    found: dict[str, int],
    where: str,
) -> None:
    missing = [field for field in ("time", "object") if field not in found]
    if len(missing) == 2 and {"lat", "lon"} <= {
        f for name in names for f in suggested_fields(name)
    }:
        raise InputError(
            f"{where}: this is a list of places, not a trace: it has positions but no time and "
            "no object. Use it for a topology's sites, and give requests as the trace"
        )
    if "time" in given and "time" in missing:
        missing.remove("time")
    if not missing:
        return
    shown = ", ".join(f"{name:.30}" for name in names[:30])
    stopped = [k for k, name in enumerate(names) if "time" in suggested_fields(name)]
    why = ""
    if "time" in missing and stopped:
        name = spelled(names, stopped[0])
        why = f" '{name}' does not advance as a clock does; if it is one, use --map time={name}."
    untimed = "; a time of none takes the rows one second apart" if "time" in missing else ""
    known = found | ({"time": -1} if "time" not in missing and "time" not in found else {})
    raise InputError(
        f"{where}: no column is known to hold the {' or the '.join(missing)} among {shown!r}.{why} "
        f"Give its name or number, as in {likely_map(names, values, known)}{untimed}"
    )
