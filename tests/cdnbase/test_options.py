import pytest

from cdnbase.errors import InputError
from cdnbase.options import Duration, check_options


def target(rng, *, count: int, wait: Duration = 60.0, names: list[int] | None = None):
    """Only the keyword-only parameters are options."""


def test_options_are_converted_and_dump_as_a_user_would_write_them():
    options = check_options(target, {"count": "3"}, "here")
    assert dict(options) == {"count": 3, "wait": 60.0, "names": None}
    assert options.model_dump(mode="json") == {"count": 3, "wait": "1min", "names": None}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "here: count: this key is required"),
        ({"cuont": 1}, "here: unknown key 'cuont'. Did you mean 'count'?"),
        ({"count": 1, "rng": 1}, "unknown key 'rng'"),
        ({"count": 1, "wait": "5"}, "here: wait: '5' needs a unit"),
        ({"count": 1, "names": [1, "x"]}, "here: names[1]: "),
    ],
)
def test_errors_name_the_key_at_fault(given, message):
    with pytest.raises(InputError) as error:
        check_options(target, given, "here")
    assert message in str(error.value)
