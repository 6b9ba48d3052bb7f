"""Viewings through caches, on both engines."""

import re
import shlex
import subprocess
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

import testbed
from controller.strategy import STRATEGIES
from testbed.cli import build
from testbed.report.overview import add_table
from testbed.report.page import Page
from testbed.report.view import View
from testbed.results.summary import summarise
from testbed.runner import run_job
from testbed.scenario.resolve import resolve
from testbed.simulation.engine import simulate_one
from testbed.validation import times
from testbed.validation import video as video_checks
from testbed.validation.marks import Marks

WIRE = 1514 / 1448
MB = 1_000_000


@pytest.fixture
def watching(tmp_path):
    """Viewings are (time, title, duration), at a cache behind one link. A segment has 1 or 2 MB."""

    def scenario(viewings, goodput_mbit=None, storage="unlimited", video=None, **keys):
        rows = "".join(f"{time},{title},{duration},c\n" for time, title, duration in viewings)
        (tmp_path / "views.csv").write_text("time,object,duration,site\n" + rows)
        link = {"a": "o", "b": "c", "delay": "1ms", "cost": 10}
        link |= {"bandwidth": f"{goodput_mbit * WIRE}Mbit"} if goodput_mbit else {}
        nodes = [
            {"name": "o", "role": "origin"},
            {"name": "c", "role": "cache", "storage": storage},
        ]
        return {
            "topology": {"nodes": nodes, "links": [link]},
            "trace": {"file": str(tmp_path / "views.csv")},
            "video": {"bitrates": ["2Mbit", "4Mbit"]} | (video or {}),
            "strategies": ["edge"],
        } | keys

    return scenario


def only_run(results):
    (run,) = results.summary["runs"]
    return run


@pytest.mark.parametrize("strategy", ["no-cache", "edge"])
@pytest.mark.parametrize("limit", ["link", "access"])
def test_a_link_below_the_lowest_bitrate_stalls_every_segment(watching, strategy, limit):
    # 8 Mbit at 1.6 Mbit/s take 5 s and play for 4. The third segment is watched for 2 s.
    keys = {"goodput_mbit": 1.6} if limit == "link" else {"video": {"access": "1.6Mbit"}}
    results = testbed.simulate(watching([(0, "a", 10)], **keys), strategies=[strategy])
    (viewing,) = results.sessions.to_dicts()
    assert viewing["startup_ms"] == pytest.approx(5000, abs=20)
    assert viewing["stall_s"] == pytest.approx(2, abs=0.03)
    assert (viewing["stalls"], viewing["played_s"], viewing["switches"]) == (2, 10, 0)
    assert only_run(results)["video"]["stall_ratio"] == pytest.approx(2 / 12, abs=0.003)
    assert results.requests["time"].to_list() == pytest.approx([0, 5, 10], abs=0.03)


def test_two_viewers_share_a_link_but_not_their_access_links(watching):
    both = [(0, "a", 4), (0, "b", 4)]
    shared = testbed.simulate(
        watching(both, 4, video={"access": "3.2Mbit"}), strategies=["no-cache"]
    )
    assert shared.sessions["startup_ms"].to_list() == pytest.approx([4000, 4000], abs=30)
    apart = testbed.simulate(watching(both, video={"access": ["2Mbit", "8Mbit"]}))
    assert sorted(apart.sessions["startup_ms"]) == pytest.approx([1000, 4000], abs=20)


def test_a_full_link_gives_more_to_the_viewer_with_the_faster_access(watching):
    both = watching([(0, "a", 4), (0, "b", 4)], 4, video={"access": ["2Mbit", "8Mbit"]})
    viewings = testbed.simulate(both, strategies=["no-cache"]).sessions.sort("access_bps")
    # An emulated run's times. Equal shares would end both after 4 s.
    assert viewings["startup_ms"].to_list() == pytest.approx([4040, 3761], rel=0.05)


def test_an_access_link_spares_no_viewer_slow_start(watching):
    # 300 kB are 208 segments, which windows of 10, 20, 40, 80 and 160 carry in five round trips.
    scenario = watching([(0, "a", 8)], 100, video={"bitrates": "600kbit"}, strategies=["no-cache"])
    scenario["topology"]["links"][0]["delay"] = "100ms"
    scenario["topology"]["nodes"][1] = {"name": "c", "role": "router"}
    free, fast, slow = (
        testbed.simulate(scenario, {"video.access": access}).requests["download_ms"].to_list()
        for access in (None, "1Gbit", "8Mbit")
    )
    assert free == fast and free[0] == pytest.approx(1000, abs=10)
    # The last 58 segments take 83 ms at 8 Mbit/s. The next answer needs one round trip and 300 ms.
    assert slow == pytest.approx([1083, 500], abs=5)


@pytest.mark.parametrize(("access", "mbit"), [(None, 8), ("3Mbit", 3)])
def test_throughput_counts_hits_within_a_site_only_behind_an_access_link(watching, access, mbit):
    video = {"bitrates": ["2Mbit"], "access": access}
    job = resolve(testbed.Scenario(watching([(at, "a", 8) for at in (0, 20, 40)], 8, video=video)))
    run = simulate_one(job.experiment, job.contenders[0])
    run.outcomes.download_s[run.outcomes.download_s == 0] = 0.001  # As an emulated run has them.
    throughput_bps = summarise(job.experiment, run)["throughput_bps"]
    assert throughput_bps == pytest.approx(mbit * 1e6, rel=0.03)


def test_every_segment_counts_in_hits_cost_and_link_bytes(watching):
    # Each viewing asks for 1 + 2 + 2 MB. A title at the top bitrate has 6 MB, and costs 10.
    results = testbed.simulate(watching([(0, "a", 12), (30, "a", 12), (60, "b", 8)]))
    run = only_run(results)
    assert (run["requests"], run["hits"]) == (8, 3)
    assert results.links["payload_bytes"].sum() == 8 * MB
    assert (run["cost"], run["no_cache_cost"]) == pytest.approx((80 / 6, 130 / 6))
    assert run["video"]["mean_bitrate_bps"] == pytest.approx(13 * 8e6 / 32)
    assert run["video_by_site"]["c"]["switches"] == 1
    assert results.requests["object"].to_list() == [*"aaaaaabb"]


def test_caches_evict_segments_and_not_titles(watching):
    viewings = [(0, "a", 12), (30, "b", 4), (60, "a", 4), (90, "b", 4)]
    results = testbed.simulate(watching(viewings, storage="5MB"))
    assert results.sessions["hits"].to_list() == [0, 0, 0, 1]
    assert results.nodes.filter(node="c")["evicted"].item() == 2


def test_the_warm_up_fills_caches_with_what_viewers_links_allow(watching):
    viewings = [(0, "a", 12), (95, "b", 60), (110, "a", 12)]
    results = testbed.simulate(watching(viewings, video={"access": "8Mbit"}, warmup="100s"))
    assert results.sessions.select("viewing", "hits", "stalls").rows() == [(2, 3, 0)]
    # The second viewer asked for segments at 95, 96 and 98, and goes on as measuring starts.
    resumed = results.requests.filter(viewing=1)
    assert resumed.select("segment", "time", "bitrate_bps").row(0) == (3, 100, 4e6)
    assert len(resumed) == 12 and resumed["waited_s"].sum() == 0


@pytest.mark.parametrize(
    ("pin", "pushed_mb", "hits"),
    [({}, 9, 3), ({"first": "8s"}, 6, 2), ({"bitrates": "4Mbit", "first": "5s"}, 4, 1)],
)
def test_a_push_plans_titles_and_pins_the_chosen_part(watching, pin, pushed_mb, hits):
    viewings = [(0, "a", 12), (30, "a", 12), (60, "b", 12)]
    scenario = watching(viewings, None, f"{pushed_mb}MB", {"pin": pin}, forecast="oracle")
    results = testbed.simulate(scenario, strategies=["popular"])
    assert only_run(results)["push_bytes"] == pushed_mb * MB
    assert results.sessions["hits"].to_list() == [hits, hits, 0]
    assert results.placement["object"].to_list() == ["a"]
    assert testbed.plan(scenario, strategies=["popular"]).placement.equals(results.placement)


@pytest.mark.parametrize("limit", [{"sessions": 1}, {"service": 1}])
def test_limits_count_the_viewings_of_a_push(watching, limit):
    scenario = watching([(0, "a", 60), (1, "a", 60)], forecast="oracle", strategies=["popular"])
    scenario["topology"]["nodes"][1] |= limit
    assert testbed.simulate(scenario).sessions["hits"].to_list() == [15, 0]


@pytest.mark.parametrize("mode", ["simulate", pytest.param("emulate", marks=pytest.mark.emulation)])
def test_a_steady_viewer_is_not_shut_out_by_its_own_last_session(watching, run_calmly, mode):
    video = {"bitrates": ["200kbit"], "segment": "0.3s", "buffer": "0.6s"}
    keys = {"warmup": "4s", "emulation": {"dilation": 1}}
    scenario = watching([(0, "a", 3), (4, "a", 3)], video=video, **keys)
    scenario["topology"]["nodes"][1]["sessions"] = 1
    # Of ten segments, only the second is asked for less than a segment's length after the last.
    served_by = run_calmly(mode, scenario).requests["served_by"].to_list()
    assert served_by == ["c", "o", *"c" * 8]


def test_a_segment_that_cannot_be_fetched_is_a_stall_of_its_length(watching):
    # With a buffer of 8 s, segment n is asked for at 4 (n - 1), so the cut takes 3 and 4.
    events = [{"at": "6s", "link_down": ["o", "c"]}, {"at": "14s", "link_up": ["o", "c"]}]
    results = testbed.simulate(watching([(0, "a", 28)], video={"buffer": "8s"}, events=events))
    assert results.sessions.select("failed", "stalls", "stall_s", "played_s").row(0) == (
        2,
        1,
        8,
        20,
    )
    assert not results.ok


def test_a_hit_through_an_access_link_takes_as_long_where_it_could_break(watching):
    scenario = watching([(0, "a", 20), (1, "a", 20), (40, "a", 20)], 6, video={"access": "5Mbit"})
    idle = [{"at": "999s", "kill": "c"}]
    plain, breakable = (testbed.simulate(scenario, {"events": e}).requests for e in ([], idle))
    for column in ("download_ms", "latency_ms"):
        assert plain[column].to_list() == pytest.approx(breakable[column].to_list(), 0.02, 3)


def test_players_go_on_through_an_instant_push(watching):
    viewings = [(0, "a", 60), (21, "b", 60)]
    scenario = watching(
        viewings, 20, "1 object", {"access": "5Mbit"}, forecast="oracle", slot="20s"
    )
    results = testbed.simulate(scenario, strategies=["popular"])
    assert results.ok
    first = results.requests.filter(viewing=0)
    assert first["outcome"].to_list() == ["hit" if at < 20 else "miss" for at in first["time"]]
    assert first["time"].is_sorted() and first["buffer_s"].max() <= 25


def test_an_event_strikes_a_viewing_whose_segments_could_all_have_come_at_once(watching):
    # Three segments take 5 s each. The second ends at 10 and the third then takes 1 s.
    faster = {"link": ["o", "c"], "bandwidth": f"{8 * WIRE}Mbit"}
    scenario = watching([(0, "a", 12)], 1.6, video={"bitrates": "2Mbit"}, detection="1s")
    results = testbed.simulate(scenario, {"events": [{"at": "10s", "set_link": faster}]})
    assert results.sessions["stall_s"].item() == pytest.approx(1, abs=0.03)
    assert not only_run(results)["warnings"]
    late = testbed.simulate(scenario, {"events": [{"at": "13s", "set_link": faster}]})
    assert "still fetching at 13s" in only_run(late)["warnings"][0]


def test_the_report_holds_each_run_against_its_own_segments(watching, tmp_path):
    # After a hit, the second viewer tries 2 MB once. So 5 MB of 7 miss, and not 5 of the other's 6.
    scenario = watching([(0, "a", 12), (30, "a", 12)], 3, strategies=["no-cache", "edge"])
    results = testbed.simulate(scenario)
    page = Page(tmp_path, "costs")
    add_table(page, View(results))
    assert [run["no_cache_cost"] for run in results.summary["runs"]] == pytest.approx([10, 70 / 6])
    assert "0.714" in page.save().read_text()


REFUSING = {"bundles", "bundles-full", "push-pull"}
NEEDING_THEIR_OWN_MAP = {"tree", "adaptive-tiers", "cloud-greedy", "cloud-exact", "peer-assisted"}
BUILT_IN = {
    name
    for name in STRATEGIES.summaries()
    if STRATEGIES.get(name).__module__.startswith("controller.")
}
UNUSUAL = {"from-file", "genetic", *REFUSING, *NEEDING_THEIR_OWN_MAP}


@pytest.mark.parametrize("name", sorted(BUILT_IN - UNUSUAL))
def test_built_in_strategies_serve_every_segment(name):
    scenario = {
        "topology": {"name": "orange", "storage": "2 objects"},
        "trace": {"generator": "zipf", "requests": 40, "objects": 3, "rate": 1},
        "video": {"bitrates": ["20kbit", "40kbit"], "duration": "8s"},
        "warmup": "20s",
    }
    job = resolve(testbed.Scenario(scenario | {"strategies": [name]}))
    outcomes = simulate_one(job.experiment, job.contenders[0]).outcomes
    assert (outcomes.server >= 0).all()
    assert (outcomes.server > 0).any() == (name != "no-cache")


def test_the_tiers_run_without_an_index_and_are_refused_with_one_before_anything_runs(watching):
    scenario = watching([(0, "a", 8), (9, "a", 8)], forecast="oracle", warmup="5s")
    topology = scenario["topology"]
    topology["nodes"][1]["tier"] = "hot"
    for tier in ("medium", "cold"):
        topology["nodes"].append({"name": tier, "role": "cache", "tier": tier, "storage": "1GB"})
        topology["links"].append({"a": "c", "b": tier, "delay": "1ms"})
    with pytest.raises(testbed.InputError, match="set `index_tier: null`"):
        testbed.simulate(scenario, strategies=["adaptive-tiers"])
    free = {"name": "adaptive-tiers", "index_tier": None, "hot_views": 50, "hot_locality": 1}
    assert testbed.simulate(scenario, strategies=[free]).sessions["hits"].to_list() == [2]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"strategies": ["bundles"]}, "'bundles' cannot run with `video`: it offers"),
        ({"video.bitrates": ["2Mbit", "1Mbit"]}, "video: bitrates must rise, but 1Mbit follows"),
        ({"video.bitrates": ["0Mbit", "1Mbit"]}, "`bitrates` must be above 0"),
        ({"video.access": "0Mbit"}, "`access` must be above 0"),
        ({"video.movie": "film.json"}, "either `movie`"),
        ({"video": {"movie": "absent.json"}}, "video.movie: .*absent.json"),
        ({"video.buffer": "3s"}, "holds no segment of 4s"),
        ({"video.abr": "boal"}, "Did you mean 'bola'"),
        ({"video.abr": {"name": "bola", "gamma_p": 0}}, "video.abr: gamma_p"),
        ({"video.pin.bitrates": "3Mbit"}, "no bitrate of 3Mbit; choose from 2Mbit, 4Mbit"),
        ({"emulation.pace": "max"}, "players need time"),
        ({"size_scale": 0.1}, "scale_links"),
        ({"freshness.max_age": "1min"}, "segments do not expire"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(watching, changes, cause):
    with pytest.raises(testbed.InputError, match=cause):
        testbed.simulate(watching([(0, "a", 8)]), changes)


def test_a_users_rule_chooses_and_is_named_when_it_is_wrong(watching, tmp_path):
    (tmp_path / "rule.py").write_text(
        "import testbed\n@testbed.abr('nth')\n"
        "def nth(player, *, every: int):\n    return player.segment // every\n"
    )
    scenario = watching([(0, "a", 16)], plugins=[str(tmp_path / "rule.py")])
    results = testbed.simulate(scenario, {"video.abr": {"name": "nth", "every": 2}})
    assert results.requests["bitrate_bps"].to_list() == [2e6, 2e6, 4e6, 4e6]
    for every, cause in ((1, "returns 2, not a quality from 0 to 1"), (0, "raised ZeroDivision")):
        with pytest.raises(testbed.InputError, match=f"rule.py, line .: abr 'nth':? {cause}"):
            testbed.simulate(scenario, {"video.abr": {"name": "nth", "every": every}})


@pytest.mark.parametrize(
    ("rule", "goodput_kbit", "sabre_kbit"),
    [
        *(("throughput", 1200, 986), ("throughput", 3000, 2046), ("throughput", 8000, 5969)),
        *(("bola", 1200, 1136), ("bola", 3000, 2858), ("bola", 8000, 5809)),
    ],
)
def test_one_viewer_gets_sabres_bitrate(watching, shared, rule, goodput_kbit, sabre_kbit):
    scenario = watching([(0, "a", 597)], goodput_kbit / 1000, strategies=["no-cache"])
    scenario["topology"]["links"][0]["delay"] = "20ms"
    scenario["video"] = {"movie": str(shared / "data/video/bbb.json"), "abr": rule}
    video = only_run(testbed.simulate(scenario))["video"]
    assert video["mean_bitrate_bps"] == pytest.approx(1000 * sabre_kbit, rel=0.1)
    assert video["stall_ratio"] == 0


NOT_REROUTED = SimpleNamespace(rerouted=np.zeros(1))


def test_validation_fails_where_viewers_felt_something_else(watching):
    job = resolve(testbed.Scenario(watching([(0, "a", 40)], 1.6)))
    stalling = simulate_one(job.experiment, job.contenders[0])
    free = resolve(testbed.Scenario(watching([(0, "a", 40)])))
    fidelity = {"sound": {"download": True}, "host_wait_ms": 1.0}
    measured, config = SimpleNamespace(fidelity=fidelity, balance=NOT_REROUTED), job.contenders[0]
    for run, agree in ((stalling, True), (simulate_one(free.experiment, job.contenders[0]), False)):
        checks = video_checks.compare(
            job.experiment, stalling, replace(run, measured=measured), config
        )
        assert [check.ok for check in checks][:3] == [agree] * 3
    cut = resolve(
        testbed.Scenario(watching([(0, "a", 8)], events=[{"at": "0s", "link_down": ["o", "c"]}]))
    )
    dark = simulate_one(cut.experiment, cut.contenders[0])
    checks = video_checks.compare(cut.experiment, dark, replace(dark, measured=measured), config)
    assert [check.ok for check in checks][:3] == [None, True, None]


def rates_verdict(job, load):
    """On the link's p95, if the emulator's had carried `load` times as much in each bin."""
    run = simulate_one(job.experiment, config := job.contenders[0])
    fidelity = {"sound": {"rates": True}, "coverage": {"rates": 1}}
    fidelity |= {"retransmissions": 0, "queue_drops": 0}
    measured = SimpleNamespace(fidelity=fidelity, network={"framing": "1500"}, balance=NOT_REROUTED)
    twin = replace(run, carried=run.carried * load, measured=measured)
    checks = times._rates(job.experiment, run, twin, config, Marks(job.experiment, run, twin))
    return next(check for check in checks if check.subject == "o -> c")


@pytest.mark.parametrize(("load", "verdict"), [(1.05, True), (1.25, False), (0.75, False)])
def test_validation_fails_where_viewers_put_another_load_on_a_link(watching, load, verdict):
    video = {"bitrates": ["2Mbit"], "access": "4Mbit"}
    scenario = watching([(0, "a", 40)], 8, video=video, strategies=["no-cache"], rate_bin="1s")
    check = rates_verdict(resolve(testbed.Scenario(scenario)), load)
    assert check.expected == pytest.approx(0.5, abs=0.01)
    assert check.ok is verdict


@pytest.mark.parametrize(("load", "verdict"), [(0.6, None), (0.25, False)])
def test_a_load_is_undecided_only_as_far_as_a_later_start_moves_it(watching, load, verdict):
    # Each second, a burst of 0.1 s lies within one bin of 0.2 s. A later start can halve it.
    video = {"bitrates": ["800kbit"], "segment": "1s", "access": "8Mbit", "buffer": "2s"}
    scenario = watching([(0, "a", 20)], 10, video=video, strategies=["no-cache"], rate_bin="0.2s")
    check = rates_verdict(resolve(testbed.Scenario(scenario)), load)
    assert check.expected == pytest.approx(0.4, abs=0.04)
    assert check.ok is verdict


@pytest.mark.emulation
def test_emulated_viewers_are_held_to_their_access_links_and_every_byte_is_explained(watching):
    # 250 kB at 1.6 Mbit/s take 1.25 s and play for 1 s. The host can only make that worse.
    video = {"bitrates": ["2Mbit", "4Mbit"], "segment": "1s", "access": "1.6Mbit"}
    scenario = watching([(0, "a", 2), (10, "a", 3), (10, "b", 3)], video=video, warmup="10s")
    job = resolve(testbed.Scenario(scenario | {"emulation": {"dilation": 1}}))
    results = run_job(job, "validate")
    emulated = results.sessions.filter(engine="emulated")
    assert emulated.select("hits", "stalls", "mean_bitrate_bps").rows() == [
        (2, 2, 2e6),
        (0, 2, 2e6),
    ]
    assert results.requests.filter(engine="emulated")["download_ms"].min() > 1100
    assert results.links.filter(src="o")["payload_bytes"].to_list() == [MB, MB]
    checks = {(c["check"], c["subject"]): c["ok"] for c in results.validation["checks"]}
    assert checks["wire bytes", "o -> c"] and checks["mean bitrate (bit/s)", None]


def test_the_guides_commands_print_what_it_shows(tmp_path, monkeypatch):
    guide = (Path(__file__).parents[2] / "docs/guides/video.md").read_text()
    monkeypatch.chdir(tmp_path)
    printed, app = "", build()
    for block in re.findall(r"(?s)```sh\n(.*?)```", guide):
        if not block.startswith("cdnbed"):
            subprocess.run(["sh", "-ec", block], check=True)
            continue
        for line in block.replace("\\\n", "").splitlines():
            ended = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
            assert ended.exit_code == 0, ended.output
            printed += ended.stdout
    shown = re.findall(r"(?s)```text\n(.*?)```", guide)
    assert shown
    for output in shown:
        assert " ".join(output.split()) in " ".join(printed.split())
    page = Path("first/report.html").read_text()
    assert "is missing" not in page
    assert all(f'"figure-{name}"' in page for name in ("viewings", "one-viewing"))
    stored = testbed.Results.load("first")
    assert len(stored.sessions) == sum(stored.runs["video_viewings"])
    again = testbed.simulate("first/scenario.yaml", strategies=["edge"])
    assert again.sessions.equals(stored.sessions.filter(strategy="edge"))
