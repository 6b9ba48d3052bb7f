"""Keeps users' text as text in CSV files that a spreadsheet may open.

The patterns suit both `re` and polars.
"""

FORMULA = r"^('*[=+\-@\t\r])"
"""A cell that starts like this is written with one more apostrophe before it."""
GUARDED = r"^'('*[=+\-@\t\r])"
"""A cell that starts like this is read without its first apostrophe."""
NUMBER = r"^-[0-9]+$"
"""A negative whole number is no formula, and is written as it is."""
