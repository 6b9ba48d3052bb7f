import pytest

from cdnbase.errors import InputError
from testbed.capacity import headroom as module
from testbed.capacity.api import headroom


def triangle(tmp_path):
    """In one 10 s bin, a asks for two objects of 125 kB, and b twice for one: 100 kbit/s each."""
    rows = ["0,a,x", "1,a,y", "2,b,z", "3,b,z"]
    (tmp_path / "t.csv").write_text(
        "time,site,object,size\n" + "".join(f"{r},125000\n" for r in rows)
    )
    nodes = [{"name": "o", "role": "origin"}, {"name": "r"}, {"name": "a"}]
    nodes += [{"name": "b", "role": "cache", "storage": "1MB"}]
    links = [("o", "r", "3Mbit"), ("r", "a", "1Mbit"), ("r", "b", "400kbit"), ("a", "b", "100kbit")]
    links = [{"a": a, "b": b, "bandwidth": rate} for a, b, rate in links]
    topology = {"nodes": nodes, "links": links}
    return {"topology": topology, "trace": str(tmp_path / "t.csv"), "rate_bin": "10s"}


@pytest.mark.parametrize("changes", [{}, {"size_scale": 0.01}, {"emulation.pace": "1x"}], ids=str)
def test_factors_equal_a_case_worked_by_hand(tmp_path, changes):
    cases = headroom(triangle(tmp_path), changes, strategies=["lce"]).cases
    assert [(case["failure"], case["headroom"], case["link"]) for case in cases] == [
        ("none", pytest.approx(400 / 100), "r -> b"),
        ("link o - r", 0, None),
        ("link r - a", pytest.approx(100 / 200), "b -> a"),
        ("link r - b", pytest.approx(100 / 100), "a -> b"),
        ("cache b", pytest.approx(400 / 200), "r -> b"),
        ("link a - b", pytest.approx(400 / 100), "r -> b"),
    ]
    assert (cases[1]["cut_off"], cases[1]["failed_share"]) == (["a", "b"], 1)


@pytest.mark.parametrize(
    ("seed", "strategy"),
    [(1, "edge"), (2, "lce"), (3, "no-cache"), (4, {"name": "lce", "policy": "random"})],
    ids=str,
)
def test_the_load_model_gives_what_simulating_each_failure_does(
    random_map, monkeypatch, tmp_path, seed, strategy
):
    scenario = random_map(seed, 5, strategies=[strategy], warmup="1min")
    for node in scenario["topology"]["nodes"][1:5]:
        node |= {"role": "cache", "storage": "600kB"} if node["name"] != "n2" else {}
    if seed % 2 == 0:
        scenario["topology"]["nodes"].append({"name": "second", "role": "origin"})
        scenario["topology"]["links"].append({"a": "second", "b": "n4", "cost": 3})
        scenario["topology"]["routing"] = "hops"
    rows = (
        f"{n},n{n * n % 7 % 5},{n * n % 23},{9000 * (1 + n * n % 23)},{n % 9}" for n in range(300)
    )
    (tmp_path / "t.csv").write_text("\n".join(["time,site,object,size,duration", *rows]))
    scenario["trace"] = str(tmp_path / "t.csv")
    simulated, simulate = [], module.simulate_one
    monkeypatch.setattr(module, "simulate_one", lambda *a: simulated.append(a) or simulate(*a))
    modelled = {case["failure"]: case for case in headroom(scenario).cases}
    assert len(simulated) == 1
    monkeypatch.setattr(module, "is_modelled", lambda config: False)
    for case in headroom(scenario).cases:
        for key in ("headroom", "p95_headroom", "peak_utilisation", "failed"):
            assert modelled[case["failure"]][key] == pytest.approx(case[key]), case["failure"]
    assert len(simulated) == 1 + len(modelled)


def test_a_map_without_bandwidths_is_refused():
    nodes = [{"name": "o", "role": "origin"}, {"name": "a"}]
    with pytest.raises(InputError, match="no link has a bandwidth"):
        headroom({"topology": {"nodes": nodes, "links": [{"a": "o", "b": "a"}]}, "trace": "zipf"})
