"""Numbers as people write them: with decimal commas, digit groups or units."""

import math
from collections.abc import Callable

import polars as pl

from cdnbase.errors import InputError
from cdnbase.files.cells import ABSENT, EITHER_MARK, DecimalMark
from traces.readers.fields import option

_GROUPED = {
    "point": r"^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$",
    "comma": r"^[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$",
}
_FRACTION = {
    "point": r"^[-+]?\d*\.\d+([eE][-+]?\d+)?$",
    "comma": r"^[-+]?\d*,\d+([eE][-+]?\d+)?$",
}


class Numbers:
    """Reads the numbers of one file. `1,234` takes its meaning from the file's other numbers."""

    def __init__(self, where: str, decimal: DecimalMark | None, separator: str) -> None:
        self._where = where
        self._decimal = decimal
        self._separator = separator

    def learn(self, columns: list[pl.Series]) -> None:
        """Settle the decimal mark, if the first cells of these columns show it."""
        samples = [column[:5000].rename("") for column in columns if column.dtype == pl.String]
        if self._decimal or not samples:
            return
        text = _tidy(pl.concat(samples))
        text = text.filter(~text.str.contains(EITHER_MARK))
        point, comma = (
            text.str.contains(f"{_GROUPED[mark]}|{_FRACTION[mark]}").sum() for mark in _GROUPED
        )
        if point != comma:
            self._decimal = "point" if point > comma else "comma"

    def read(
        self, cells: pl.Series, with_unit: Callable[[str], float] | None = None, unit: float = 1.0
    ) -> pl.Series:
        """Floats: null where a cell says that there is no value, NaN where it makes no sense.

        Bare numbers count in `unit`, and `with_unit` reads cells such as `64 KiB`.
        """
        if cells.dtype != pl.String:
            return _scaled(cells.cast(pl.Float64).fill_nan(None), unit)
        values = cells.cast(pl.Float64, strict=False)
        doubts = not self._decimal and self._may_group_with_points(cells)
        if self._decimal == "comma" or doubts:
            unread = cells.is_not_null() & (
                values.is_null() | cells.str.contains(".", literal=True)
            )
        elif values.null_count() == cells.null_count():
            return _scaled(values.fill_nan(None), unit)
        else:
            unread = cells.is_not_null() & values.is_null()
        rows = unread.arg_true()
        mended = self._mend(_tidy(cells.gather(rows)), with_unit, unit)
        return _scaled(values.fill_nan(None), unit).scatter(rows, mended)

    def _may_group_with_points(self, cells: pl.Series) -> bool:
        """Spreadsheets that write semicolons or tabs may write 1.234 for a thousand and more."""
        return cells.name == "size" and self._separator in (";", "\t")

    def _mend(
        self, cells: pl.Series, with_unit: Callable[[str], float] | None, unit: float
    ) -> pl.Series:
        self.learn([cells])
        if not self._decimal and len(doubtful := cells.filter(cells.str.contains(EITHER_MARK))):
            example = doubtful[0]
            is_grouped = cells.name == "size" and unit == 1 and self._separator == ","
            if ("," in example and not is_grouped) or self._may_group_with_points(cells):
                raise InputError(
                    f"{self._where}: the {cells.name} '{example}' may be a fraction or thousands; "
                    f"name the decimal mark with {option('decimal', 'comma')} or point"
                )
        text = pl.col(cells.name)
        as_point, as_comma = (text.str.contains(_GROUPED[mark]) for mark in _GROUPED)
        own, other = (as_comma, as_point) if self._decimal == "comma" else (as_point, as_comma)
        group = "." if self._decimal == "comma" else ","
        other_group = "," if group == "." else "."
        plain = (
            pl.when(own)
            .then(text.str.replace_all(group, "", literal=True))
            .when(other & ~text.str.contains(EITHER_MARK))
            .then(text.str.replace_all(other_group, "", literal=True))
            .otherwise(text)
            .str.replace(",", ".", literal=True)
        )
        plain_cells = cells.to_frame().select(plain).to_series()
        values = _scaled(plain_cells.cast(pl.Float64, strict=False), unit).fill_nan(None)
        rows = (values.is_null() & ~cells.str.to_lowercase().is_in(ABSENT)).arg_true()
        rest = plain_cells.gather(rows)
        known = {cell: _quantity(cell, with_unit) for cell in rest.unique()}
        return values.scatter(rows, pl.Series([known[cell] for cell in rest], dtype=pl.Float64))


def _tidy(cells: pl.Series) -> pl.Series:
    """Without padding, and without the spaces or apostrophes that group digits."""
    cells = cells.str.strip_chars().str.replace("\u2212", "-", literal=True)
    return cells.str.replace_all(r"[\s'\u2019](\d{3})\b", "$1")


def _scaled(values: pl.Series, unit: float) -> pl.Series:
    if unit == 1:
        return values
    # NumPy divides, where polars would multiply by 0.001 and be off in the last digit.
    exact = values.to_numpy() * unit if unit > 1 else values.to_numpy() / round(1 / unit)
    return pl.Series(values.name, exact).scatter(values.is_null().arg_true(), None)


def _quantity(cell: str, with_unit: Callable[[str], float] | None) -> float:
    try:
        return float(with_unit(cell)) if with_unit and cell[0] in "0123456789." else math.nan
    except (InputError, OverflowError):
        return math.nan
