"""What the cells of a table mean, to us and to a spreadsheet that may open it.

The patterns suit both `re` and polars.
"""

from typing import Literal

DecimalMark = Literal["point", "comma"]

ABSENT = ("", "-", "?", "na", "n/a", "#n/a", "nan", "none", "null", "\\n")
"""In lower case, what people and databases write where there is no value."""
EITHER_MARK = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
"""A number such as 1,234, whose mark may stand for decimals or for thousands."""

FORMULA = r"^('*[=+\-@\t\r])"
"""A cell that starts like this is written with one more apostrophe before it."""
GUARDED = r"^'('*[=+\-@\t\r])"
"""A cell that starts like this is read without its first apostrophe."""
NUMBER = r"^-[0-9]+$"
"""A negative whole number is no formula, and is written as it is."""
