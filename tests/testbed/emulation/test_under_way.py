"""Events, instant pushes and slow plans meet transfers that are under way. None gains from them."""

import time
from dataclasses import replace

import numpy as np
import pytest

import testbed
from controller.runtime.pace import Stop
from testbed.emulation.clock_stops import gained_share

emulation = pytest.mark.emulation
GOODPUT = 1448 / 1514
LINK = ["origin", "home"]


def only_run(results):
    return results.summary["runs"][-1]


def helped(results):
    return any("clock stood" in reason for reason in only_run(results)["fidelity"]["reasons"])


def disagreements(results):
    return [check for check in results.validation["checks"] if check["ok"] is False]


@emulation
def test_events_that_change_nothing_do_not_drain_a_players_link(run_calmly, one_link):
    keys = one_link([(0, "a", 1000)], bandwidth="1Mbit", delay="20ms")
    same = {"link": LINK, "bandwidth": "1Mbit"}
    changes = {
        "video": {"bitrates": ["3Mbit"], "segment": "0.25s", "duration": "1.25s"},
        "events": [{"at": f"{n / 10}s", "set_link": same} for n in range(1, 12)],
    }
    summary = only_run(run_calmly("emulate", keys, changes))
    # Each segment after the first takes 0.78 s and a round trip, and plays for 0.25 s.
    stalled_s = 4 * (0.75 / GOODPUT + 0.04 - 0.25)
    assert summary["video"]["stall_ratio"] == pytest.approx(
        stalled_s / (stalled_s + 1.25), abs=0.04
    )
    assert summary["clock_stops"] == 0 and summary["fidelity"]["coverage"]["wire_bytes"] > 0.99


@emulation
def test_a_new_bandwidth_holds_both_ways_and_for_a_transfer_in_flight(run_calmly, one_link):
    """A tenth of a bin is as long as the shortest stall for which a run is made again."""
    keys = one_link([(0, "a", 8_000_000), (2.4, "b", 100)], delay="1ms")
    link = {"a": "home", "b": "origin", "bandwidth": "1Mbit", "reverse_bandwidth": "8Mbit"}
    event = {"at": "1.999s", "set_link": {"link": LINK, "bandwidth": "24Mbit"}}
    changes = {"topology.links": [link], "events": [event], "rate_bin": "1s"}

    async def reshape_slowly(session):
        """The event then holds up the reading at the second bin's end."""
        reshape = session.network.reshape
        session.network.reshape = lambda *state: reshape(*state) or time.sleep(0.04)

    results = run_calmly("emulate", keys, changes, network_hook=reshape_slowly)
    by_hand_ms = 2000 + (64e6 / GOODPUT - 16e6) / 24e3
    assert results.requests["download_ms"][0] == pytest.approx(by_hand_ms, rel=0.1)
    down = results.link_series.filter(src="origin")["wire_bytes"] * 8
    assert 7.2e6 < down[1] < 8.4e6 and down[3] == pytest.approx(24e6, rel=0.1)


@emulation
def test_frames_in_the_queue_of_a_fast_link_still_leave_once_it_is_slow(run_calmly, one_link):
    keys = one_link([(0, "a", 1_500_000), (0.25, "b", 100)], bandwidth="24Mbit", delay="1ms")
    event = {"at": "0.2s", "set_link": {"link": LINK, "bandwidth": "8Mbit"}}
    results = run_calmly("emulate", keys, {"events": [event], "timeout": "3s"})
    assert results.ok and 700 < results.requests["download_ms"][0] < 2000


@emulation
def test_a_transfer_outlives_a_change_of_route_without_a_stop(run_calmly, one_link):
    keys = one_link([(0, "a", 1_000_000), (0.4, "b", 100)], bandwidth="8Mbit", delay="1ms")
    keys["topology"]["nodes"] += [{"name": "side", "clients": 0}]
    keys["topology"]["links"] += [{"a": end, "b": "side", "bandwidth": "8Mbit"} for end in LINK]
    results = run_calmly("emulate", keys, {"events": [{"at": "0.3s", "link_down": LINK}]})
    assert (only_run(results)["failed"], only_run(results)["clock_stops"]) == (0, 0)
    assert results.links.filter(src="side", dst="home")["wire_bytes"][0] > 300_000
    # What had arrived by the cut is booked on the link that carried it.
    for row in results.links.filter(dst="home").iter_rows(named=True):
        assert row["payload_bytes"] == pytest.approx(row["wire_bytes"] * GOODPUT, abs=60_000)


@emulation
def test_a_transfer_that_ends_after_a_cut_has_left_no_path_is_booked_on_its_own(run, one_link):
    keys = one_link([(0, "a", 12_000), (0.9, "b", 100)], delay="1ms")
    keys["topology"]["nodes"] += [{"name": "side", "clients": 0}]
    slow = {"a": "side", "b": "home", "bandwidth": "100kbit"}
    keys["topology"]["links"] = [{"a": "origin", "b": "side"}, slow]
    results = run("emulate", keys, {"events": [{"at": "0.5s", "link_down": ["origin", "side"]}]})
    assert results.requests["outcome"].to_list() == ["miss", "failed"]
    assert results.links["payload_bytes"].to_list() == [12_000, 0, 12_000, 0]
    assert "nan" not in str(only_run(results)["fidelity"]["reasons"])


@emulation
def test_what_a_push_that_timed_out_still_sent_is_no_stray_traffic(run, one_link):
    keys = one_link([(0, "a", 10_000), (1.2, "a", 10_000)], bandwidth="50kbit", delay="1ms")
    keys["topology"]["nodes"][1] |= {"role": "cache", "storage": "1MB"}
    changes = {"strategies": ["popular"], "forecast": "oracle", "push.mode": "background"}
    fidelity = only_run(run("emulate", keys, changes | {"timeout": "0.1s"}))["fidelity"]
    assert fidelity["sound"]["wire_bytes"] and not fidelity["sound"]["counts"]


@emulation
def test_an_outage_that_lets_acknowledgements_through_is_marked(run, one_link):
    trace = {"name": "gap", "period_s": 1, "steps": "0 0 0.5 8000000"}
    keys = one_link([(0, "a", 30_000), (0.7, "b", 100)], bandwidth="8Mbit", delay="1ms")
    results = run("emulate", keys, {"topology.links.0.reverse_bandwidth_trace": trace})
    assert "while its trace was at 0" in str(only_run(results)["fidelity"]["reasons"])


@emulation
def test_segments_too_small_for_the_kernel_to_pace_are_marked(run, one_link):
    video = {"bitrates": ["100kbit"], "segment": "0.5s", "duration": "0.5s", "access": "110kbit"}
    results = run("emulate", one_link([(0, "a", 1000)], delay="1ms"), {"video": video})
    assert "first ten frames" in str(only_run(results)["fidelity"]["reasons"])


@emulation
def test_a_killed_cache_sends_no_more_of_what_its_socket_had_taken(run_calmly, one_link):
    keys = one_link([(0, "a", 100_000), (0.4, "b", 100)], delay="1ms")
    keys["topology"]["nodes"] += [{"name": "cache", "role": "cache", "storage": "1MB"}]
    keys["topology"]["nodes"][1]["clients"] = 1
    slow = {"a": "cache", "b": "home", "bandwidth": "1Mbit", "queue": "15kB"}
    keys["topology"]["links"] = [{"a": "origin", "b": "cache"}, slow]
    changes = {"strategies": ["lce"], "events": [{"at": "0.2s", "kill": "cache"}]}
    results = run_calmly("emulate", keys, changes)
    # The object needs 0.84 s of the link, and starts again after the kill.
    assert results.ok and results.requests["download_ms"][0] > 1030


@pytest.fixture
def pushing(one_link, tmp_path):
    """A download that needs 0.5 s is under way when the second slot's plan pushes an object."""

    def keys(next_s):
        found = one_link([(0, "big", 500_000), (next_s, "b", 1000)], bandwidth="8Mbit", delay="1ms")
        found["topology"]["nodes"][1] |= {"role": "cache", "storage": "1 objects"}
        plan = "slot,node,object\n" + "".join(f"{slot},home,b\n" for slot in range(1, 5))
        (path := tmp_path / "plan.csv").write_text(plan)
        return found | {"strategies": [{"name": "from-file", "file": str(path)}], "slot": "0.2s"}

    return keys


@emulation
def test_an_instant_push_waits_for_idle_links_if_no_request_needs_it(run_calmly, pushing):
    results = run_calmly("emulate", pushing(next_s=0.9))
    assert results.requests["outcome"].to_list() == ["miss", "hit"] and not helped(results)
    assert results.link_series.filter(src="origin")["wire_bytes"].sum() > 500_000


@emulation
def test_an_instant_push_that_drains_a_queue_makes_the_times_not_sound(run, pushing):
    results = run("emulate", pushing(next_s=0.25))
    sound = only_run(results)["fidelity"]["sound"]
    assert helped(results) and not (sound["download"] or sound["latency"] or sound["rates"])


@testbed.strategy("thinks-for-long")
class ThinksForLong(testbed.Strategy):
    def plan(self, slot):
        time.sleep(0.3 * (slot.index == 1))


@emulation
@pytest.mark.parametrize(("size", "is_helped"), [(500_000, True), (1000, False)])
def test_a_slow_plan_is_flagged_if_transfers_go_on_meanwhile(run_calmly, one_link, size, is_helped):
    keys = one_link([(0, "a", size), (0.3, "b", 1000)], bandwidth="8Mbit")
    results = run_calmly("emulate", keys, {"strategies": ["thinks-for-long"], "slot": "0.2s"})
    assert only_run(results)["clock_stops"] == 1 and helped(results) == is_helped


def test_a_stop_helps_the_transfers_in_it_and_those_that_would_have_met_them():
    began, ended = np.array([[0, 12], [20.5, 21], [21, 22], [23, 100]]).T
    assert gained_share([Stop(13, 20)], began, ended) == 0
    assert gained_share([Stop(10, 20)], began, ended) == 2 / 4
    assert gained_share([Stop(30, 90)], began, ended) == pytest.approx(60 / 90.5)


@pytest.fixture
def tiers(tmp_path):
    """The hot cache serves two requests a slot, and the origin the rest."""
    times_s = [n * 1000 for n in range(6)] + [86400 + n * 1000 for n in range(5)]
    (path := tmp_path / "t.csv").write_text(
        "time,object,size\n" + "".join(f"{time_s},a,1000\n" for time_s in times_s)
    )
    tiers = ["cold", "medium", "hot"]
    caches = [{"name": t, "role": "cache", "tier": t, "storage": "unlimited"} for t in tiers]
    caches[2] |= {"clients": 1, "service": 2}
    links = zip(["origin", *tiers], tiers, strict=False)
    limits = {"medium_views": 1, "hot_views": 2, "hot_locality": 1, "medium_locality": 1}
    return {
        "topology": {
            "nodes": [{"name": "origin", "role": "origin"}, *({"clients": 0} | c for c in caches)],
            "links": [{"a": a, "b": b, "delay": "1ms"} for a, b in links],
        },
        "trace": {"file": str(path)},
        "warmup": "1d",
        "slot": "1d",
        "strategies": [{"name": "adaptive-tiers", "forecast": "history", **limits}],
    }


@emulation
def test_the_origin_serves_what_the_listed_replicas_cannot(run, tiers):
    busy = {f"topology.nodes.{name}.service": 0 for name in ("cold", "medium")}
    results = run("validate", tiers, {"emulation.pace": "serial"} | busy)
    served = results.requests.filter(engine="emulated")["served_by"].to_list()
    assert served == ["hot"] * 2 + ["origin"] * 3 and results.ok


@emulation
@pytest.mark.parametrize(("share", "agrees"), [(1, True), (0.9, False)])
def test_a_viewers_link_whose_rate_is_a_tenth_wrong_fails_on_its_utilisation(
    run_calmly, one_link, share, agrees
):
    async def slow_down(session):
        network = session.network
        network.reshape(network.scale, [replace(network.links[0], bandwidth_bps=share * 8e6)])
        # The audit, which would also catch this, is told of the wrong rate as the right one.
        session._faults._links = network.links

    keys = one_link([(0, "a", 1000)], bandwidth="8Mbit", delay="1ms")
    video = {"bitrates": ["16Mbit"], "segment": "0.5s", "duration": "1s"}
    changes = {"video": video, "rate_bin": "200ms"}
    results = run_calmly("validate", keys, changes, network_hook=slow_down)
    checks = {(c["check"], c["subject"]): c for c in results.validation["checks"]}
    check = checks["p95 utilisation", "origin -> home"]
    assert check["ok"] is agrees and check["measured"] == pytest.approx(share, abs=0.03)


@emulation
def test_a_run_does_not_wait_for_a_detection_that_no_transfer_needs(run, one_link):
    keys = one_link([(0, "a", 1000), (0.2, "b", 1000)], bandwidth="8Mbit")
    event = {"at": "0.1s", "set_link": {"link": LINK, "bandwidth": "4Mbit"}}
    assert run("emulate", keys, {"events": [event], "detection": "1h"}).ok


@emulation
def test_both_engines_time_out_on_a_link_that_is_merely_slow(run_calmly, one_link):
    keys = one_link([(n / 100, n, 60_000) for n in range(20)], bandwidth="4Mbit", delay="10ms")
    simulated, emulated = run_calmly("validate", keys, {"timeout": "0.3s"}).summary["runs"]
    assert min(simulated["failed"], emulated["failed"]) >= 15


@emulation
def test_hits_at_the_edge_do_not_wait_for_its_dead_parent(run_calmly, one_link):
    keys = one_link([(n / 20, n % 4, 1000) for n in range(16)], delay="1ms")
    caches = [{"name": name, "role": "cache", "storage": "1MB"} for name in ("shield", "edge")]
    caches[0]["clients"], caches[1]["clients"] = 0, 1
    links = [{"a": end, "b": "shield", "delay": "20ms"} for end in ("origin", "edge")]
    keys["topology"] = {"nodes": [keys["topology"]["nodes"][0], *caches], "links": links}
    changes = {"strategies": ["lce"], "events": [{"at": "0.02s", "kill": "shield"}]}
    results = run_calmly("validate", keys, changes | {"detection": "4s"})
    for _, rows in results.requests.group_by("engine"):
        assert rows["served_by"].to_list()[8:] == ["edge"] * 8
        assert rows["download_ms"][8:].median() < 20
