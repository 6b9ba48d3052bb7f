"""Numbers with decimal commas and thousands separators."""

import re
from collections import Counter
from collections.abc import Iterable

from cdnbase.errors import InputError
from cdnbase.files.cells import EITHER_MARK, DecimalMark

_NUMBER = re.compile(r"([-+]?[\d.,]*\d[\d.,]*)([eE][-+]?\d{1,3})?\s*(\D*)")
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_STYLES: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?"),
    "comma": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?"),
}


class AmbiguityError(InputError):
    """Only the user can say what a value means, so its row must not be skipped as malformed."""


def decimal_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The mark that nine in ten of a file's unambiguous numbers agree on."""
    marks: Counter[DecimalMark] = Counter()
    for cell in cells:
        if (match := _match(cell)) and len(fits := _styles(match[1])) == 1:
            marks[fits[0]] += 1
    return next((mark for mark, count in marks.items() if count >= 0.9 * marks.total()), None)


def split_number(cell: str, mark: DecimalMark | None, doubtful: str) -> tuple[str, str]:
    """A number as Python writes it, and the unit after it.

    `mark` settles 1,000 and 1.000. Without it, such a number is an error if its separator is in
    `doubtful`, and else has a decimal point.
    """
    match = _match(cell)
    if not match or not (fits := _styles(match[1])):
        raise InputError(f"{cell!r:.40} is not a number")
    digits = match[1]
    if mark is None and re.match(EITHER_MARK, digits) and digits[-4] in doubtful:
        raise AmbiguityError(
            f"the '{digits[-4]}' in {cell!r} could mark decimals or thousands; "
            "set the option decimal to comma or point"
        )
    if (mark if mark in fits else fits[0]) == "comma":
        digits = digits.replace(".", "").replace(",", ".")
    return digits.replace(",", "") + (match[2] or ""), match[3]


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > 80:
        return None
    return _NUMBER.fullmatch(_THOUSANDS_SPACE.sub("", cell.strip().replace("\u2212", "-")))


def _styles(digits: str) -> list[DecimalMark]:
    return [mark for mark, pattern in _STYLES.items() if pattern.fullmatch(digits)]
