"""Another simulator's ratios and servers, held against ours on the worked case."""

import pytest

import testbed
from testbed import InputError
from testbed.scenario.resolve import resolve
from testbed.simulation.engine import simulate_one
from testbed.validation.against import TheirLoads

LOADS = "src,dst,bytes,hit ratio\norigin,core,458752,30%\ncore,east,262144,\ncore,west,196608,\n"
SERVERS = "origin origin east origin origin east origin west origin origin".split()  # noqa: SIM905
"""By hand, under LRU with two objects at each site."""


def requests(servers=SERVERS):
    rows = (f"{key},{server}\n" for key, server in zip("abaacacabb", servers, strict=False))
    return "object,server\n" + "".join(rows)


@pytest.fixture
def against(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def simulate(text, changes=None, **options):
        (tmp_path / "ns3.csv").write_text(text)
        return testbed.simulate(line, changes, strategies="edge-lru", against="ns3.csv", **options)

    return simulate


@pytest.mark.parametrize(
    ("text", "count"),
    [(LOADS, 4), (requests(), 2), ("strategy;miss ratio;Byte Hit Ratio\nedge-lru;0,70;30 %\n", 2)],
)
def test_a_right_simulator_is_named_as_agreeing(against, text, count):
    results = against(text)
    assert results.ok
    assert f"ns3.csv agrees with the simulator: all {count} checks passed." in repr(results)


@pytest.mark.parametrize(
    "text", [LOADS.replace("30%", "31%"), "hit_ratio\n0\n", "hit_ratio\n0.3001\n"]
)
def test_a_ratio_may_differ_only_by_its_rounding(against, text):
    results = against(text)
    assert [c["check"] for c in results.validation["checks"] if not c["ok"]] == [
        "ns3.csv hit ratio"
    ]
    assert not results.ok


def test_a_wrong_server_is_found_though_the_hit_ratio_is_right(against, tmp_path):
    results = against(requests([*SERVERS[:5], "west", *SERVERS[6:]]), out="out")
    ratio, differing = results.validation["checks"]
    assert (ratio["ok"], differing["measured"]) == (True, 1)
    assert "line 7, which has 'a' from 'west'; simulated: 'a' from 'east'" in differing["detail"]
    page = (tmp_path / "out/report.html").read_text()
    assert "ns3.csv DISAGREES with the simulator: 1 of 2" in page and "The engines" not in page
    assert f"cdnbed simulate scenario.yaml --out again --against {tmp_path}/ns3.csv" in page


def test_a_file_may_include_the_warm_up(against):
    assert against(requests(), {"warmup": "3s"}).ok


def test_our_own_tables_can_be_given_together(line, tmp_path):
    testbed.simulate(line, out=tmp_path, report=False)
    files = [tmp_path / "links.csv", tmp_path / "requests.parquet"]
    assert testbed.simulate(line, against=files).ok
    changed = testbed.simulate(line, {"topology.storage": "1 object"}, against=files)
    assert repr(changed).count("DISAGREES") == 2


def test_servers_are_not_compared_where_requests_overlap(line, tmp_path):
    (tmp_path / "ns3.csv").write_text(requests())
    job = resolve(line.only(["edge-lru"]).set({"emulation.pace": "max"}))
    run = simulate_one(job.experiment, job.contenders[0])
    assert [c.ok for c in TheirLoads(tmp_path / "ns3.csv", job).checks(run)] == [True, None]


def test_a_file_with_only_some_links_says_how_much_it_covers(against):
    checks = against(LOADS.replace("core,west,196608,\n", "")).validation["checks"]
    loads = [check for check in checks if check["subject"]]
    assert [check["coverage"] for check in loads] == [round(1 - 196608 / 917504, 4)] * 3
    assert [c["detail"] for c in loads if not c["ok"]] == ["the file has no row for it"]


def test_link_loads_that_lack_a_column_are_left_out_with_a_note(against):
    results = against(LOADS.replace("dst", "peer"))
    assert "only ratios are compared" in results.summary["notes"][-1]


def test_ratios_of_single_links_are_left_out_with_a_note(against):
    results = against(LOADS.replace("262144,", "262144,33%"))
    assert results.ok and len(results.validation["checks"]) == 3
    assert "line 3: hit_ratio differs between rows" in results.summary["notes"][-1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (requests(SERVERS[:9]), "has 9 requests .* measures 10"),
        (requests().replace("west", "wets"), "line 9: there is no node 'wets'"),
        ("site,server\n" + "east,origin\n" * 10, "line 5: the trace has this request at 'west'"),
        ("hit_ratio\n30\n", "line 2: .* like 0.434 or 43.4%"),
        ("strategy,hit_ratio\nedge-lru,\n", "the ratio is empty"),
        ("a,b\n1,2\n", "served_by for requests, or hit_ratio"),
    ],
)
def test_a_faulty_file_is_refused(against, text, words):
    with pytest.raises(InputError, match=words):
        against(text)
