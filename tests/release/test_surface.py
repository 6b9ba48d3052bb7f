"""Nothing that a release offered to users' programs may go away."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import testbed
from testbed.plugins.loader import _REGISTRIES

HERE = Path(__file__).parent
RELEASES = sorted(HERE.parent.glob("fixtures/surface-*.json"))


def breaks(released, now):
    """How a call that worked with the first parameters could fail with the second."""
    by_name = {name: (at, kind, default) for at, (name, kind, default) in enumerate(now)}
    for at, (name, kind, default) in enumerate(released):
        if name not in by_name:
            yield f"lost `{name}`"
            continue
        new_at, new_kind, new_default = by_name.pop(name)
        if kind.startswith("POSITIONAL") and (new_at, new_kind) != (at, kind):
            yield f"moved `{name}`"
        if default is not None and new_default != default:
            yield f"changed the default of `{name}` from {default} to {new_default}"
    for name, (_, kind, default) in by_name.items():
        if default is None and not kind.startswith("VAR"):
            yield f"now needs `{name}`"


@pytest.fixture(scope="module")
def surface():
    return json.loads(subprocess.check_output([sys.executable, "-P", HERE / "surface.py"]))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_parameter_flag_and_key_is_still_there(surface, release):
    released = json.loads(release.read_text())
    assert len(released) > 500
    assert [name for name in released if name not in surface] == []
    # An enumeration's signature is Python's own, and differs between its versions.
    calls = released.keys() - {"testbed.Outcome"}
    assert [f"{n} {fault}" for n in calls for fault in breaks(released[n], surface[n])] == []
    assert testbed.Outcome(value=testbed.Outcome.HIT.value) is testbed.Outcome.HIT


A, B = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]


@pytest.mark.parametrize(
    ("now", "faults"),
    [
        ([A, B, ["c", "KEYWORD_ONLY", "2"]], []),
        ([A], ["lost `b`"]),
        ([B, A], ["moved `a`", "moved `b`"]),
        ([A, [*B[:2], "2"]], ["changed the default of `b` from 1 to 2"]),
        ([A, B, ["c", "KEYWORD_ONLY", None]], ["now needs `c`"]),
    ],
)
def test_a_change_that_would_break_a_call_is_found(now, faults):
    assert list(breaks([A, B], now)) == faults


def test_a_plug_in_may_take_every_built_in_name_that_is_newer_than_the_first_release():
    first = json.loads((HERE.parent / "fixtures/surface-2d39406.json").read_text())
    for registry in _REGISTRIES:
        prefix = f"{registry.kind} "
        released = {name.removeprefix(prefix) for name in first if name.startswith(prefix)}
        assert registry._reserved == released
