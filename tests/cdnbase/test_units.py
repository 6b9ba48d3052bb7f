import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdnbase.errors import InputError
from cdnbase.units import (
    Capacity,
    format_duration,
    format_rate,
    format_size,
    parse_capacity,
    parse_duration,
    parse_rate,
    parse_size,
)


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_duration, "10 ms", 0.01),
        (parse_duration, "1e3us", 0.001),
        (parse_duration, "1.5 Hours", 5400),
        (parse_duration, "0", 0),
        (parse_rate, "1Gbps", 1e9),
        (parse_rate, "100 Mb/s", 1e8),
        (parse_rate, "2.5gbit", 2.5e9),
        (parse_size, "64MiB", 2**26),
        (parse_size, "1 GB", 10**9),
        (parse_size, "1e3", 1000),
        (parse_capacity, "2 objects", Capacity(2)),
        (parse_capacity, "1KiB", Capacity(1024, in_bytes=True)),
    ],
)
def test_quantities_are_read_as_typed(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (parse_duration, "10", "needs a unit"),
        (parse_duration, "-1s", "negative"),
        (parse_duration, "3 weeks", "unknown unit"),
        (parse_rate, "100MB/s", "reads as bytes"),
        (parse_capacity, "500", "500 objects"),
        (parse_capacity, "1.5 objects", "whole number"),
        (parse_size, "1e999", "not a quantity"),
    ],
)
def test_unclear_quantities_are_refused_with_the_cause(parse, text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


@given(st.floats(0, 1e15), st.integers(0, 2**60), st.booleans())
def test_formatted_quantities_parse_back_exactly(real, whole, in_bytes):
    assert parse_duration(format_duration(real)) == real
    assert parse_rate(format_rate(real)) == real
    assert parse_size(format_size(whole)) == whole
    assert parse_capacity(str(Capacity(whole + 1, in_bytes))) == Capacity(whole + 1, in_bytes)


@given(st.text("0123456789.,e-+ msGBbit", max_size=8))
def test_any_text_gives_a_quantity_or_an_input_error(text):
    for parse in (parse_duration, parse_rate, parse_size):
        with contextlib.suppress(InputError):
            assert parse(text) >= 0
