import sys

import pytest

from cdnbase.errors import InputError
from cdnbase.registry import Registry
from topologies.builders import TOPOLOGIES


@pytest.fixture
def registry():
    return Registry("shape", "topologies.builtin")


def test_built_in_entries_are_found_without_importing_them_first():
    assert TOPOLOGIES.get("orange") is sys.modules["topologies.builtin.orange"].orange
    assert TOPOLOGIES.summaries()["beijing"].startswith("Wi-Fi hotspots")


def test_an_unknown_name_gets_the_nearest_known_one():
    with pytest.raises(InputError, match=r"unknown topology 'ornage'\. Did you mean 'orange'"):
        TOPOLOGIES.get("ornage")


def test_a_plug_in_cannot_take_a_built_in_name():
    with pytest.raises(InputError, match=r"already defined by topologies\.builtin\.orange"):
        TOPOLOGIES.register("orange")(lambda rng: None)


def test_the_same_definition_may_run_again(registry):
    for size in (1, 2):

        @registry.register("ring")
        def ring(size=size):
            return size

    assert registry.get("ring")() == 2
    assert registry.outside_entries() == {"ring": ring}


def test_a_newer_built_in_name_gives_way_to_a_plug_in_and_comes_back():
    registry = Registry("shape", "topologies.builtin", reserved=["beijing"])
    built_in = registry.register("orange")(TOPOLOGIES.get("orange"))
    mine = registry.register("orange")(lambda rng: None)
    assert registry.get("orange") is mine
    assert "the shape 'orange' is your plug-in's" in registry.notes()[0]
    registry.forget("orange")
    assert (registry.get("orange"), registry.notes()) == (built_in, [])
