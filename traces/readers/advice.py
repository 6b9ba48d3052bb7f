"""The columns that an error suggests, chosen by their values so that the advice works if copied."""

import re
from collections.abc import Collection, Mapping, Sequence

from traces.options import map_option
from traces.readers.values import Values, are_sizes


def likely_map(
    names: Sequence[str], values: Sequence[Values], known: Mapping[str, int], *, sized: bool = False
) -> str:
    """A `map` for the time and the object that are not `known`, and the size if `sized`."""
    free = [k for k in range(len(names)) if k not in known.values() and values[k].filled]
    found: dict[str, int | None] = {}

    def take(field: str, *choices: list[int]) -> None:
        if field not in known:
            found[field] = next((k for choice in choices for k in choice), None)
            free[:] = [k for k in free if k != found[field]]

    rising = [k for k in free if values[k].advance]
    moments = [k for k in free if values[k].are_moments]
    dated = [k for k in moments if not values[k].mostly(r"\d\d?:.*")]
    take(
        "time",
        [k for k in dated if k in rising],
        dated,
        moments,
        [k for k in rising if values[k].numbers],
    )
    if (at := found.get("time")) and at not in dated and values[at - 1].mostly(r"\d+([-/.]\w+){2}"):
        take("date", [at - 1])
    varied = [k for k in free if values[k].distinct > 1 and not values[k].count_rows]
    take("object", [k for k in free if values[k].are_urls], [1] * (1 in varied), varied, free, [0])
    if sized and (named := found.get("object")) is not None:
        sizes = [k for k in free if are_sizes(values[k], values[named])]
        take("size", sizes if len({tuple(values[k].cells) for k in sizes}) == 1 else [])
    return map_option(
        {
            field: "none" if k is None else spelled(names, k)
            for field, k in found.items()
            if k is not None or field == "time"
        }
    )


def spelled(names: Sequence[str], position: int) -> str:
    """A column's name if it needs no quotes, and else its number."""
    name = names[position]
    is_simple = (
        re.fullmatch(r"(?!(?i:none|null)$)[A-Za-z_][\w.-]*", name) and names.count(name) == 1
    )
    return name if is_simple else str(position + 1)


def spare_columns(
    names: Sequence[str], values: Sequence[Values], taken: Collection[int]
) -> list[str]:
    """The other columns in which values come again, as objects do."""
    repeating = (k for k, held in enumerate(values) if 1 < held.distinct < len(held.filled))
    return [spelled(names, k) for k in repeating if k not in taken]
