"""Runs whose times are wrong for another reason than a sabotaged link are not called sound."""

import asyncio
import os
import signal
import time
from dataclasses import replace
from types import SimpleNamespace

import psutil
import pytest

from testbed.emulation import run_length
from testbed.emulation.host_load import HostLoad, covered_s
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve

emulation = pytest.mark.emulation


def fidelity(results):
    return results.summary["runs"][-1]["fidelity"]


def unsound(results):
    return {name for name, sound in fidelity(results)["sound"].items() if not sound}


@pytest.mark.parametrize(
    ("used_s", "replay_s", "frames", "work_s"),
    [(0.9, 10, 0, 0.8), (0.2, 600, 0, 0.05), (0.2, 600, 10_000, 0.15), (0.02, 600, 0, 0.02)],
)
def test_a_long_idle_time_does_not_hide_the_work_of_a_download(used_s, replay_s, frames, work_s):
    host = SimpleNamespace(_used_s={-1: used_s, os.getpid(): 99}, replay_s=replay_s)
    assert HostLoad.work_s(host, 50_000_000, frames) == pytest.approx(work_s)


def during(action):
    """A hook that runs `action(session)` beside the replay."""

    async def hook(session):
        async def act():
            await action(session)
            await asyncio.sleep(99)

        session._tasks.append(asyncio.create_task(act()))

    return hook


def notes(keys, changes=None):
    job = resolve(Scenario.load(keys).set(changes or {}))
    return " ".join(job.notes + run_length.notes([job]))


@emulation
def test_a_link_that_is_faster_than_the_host(run, one_link):
    rows = [(n / 5, n, 50_000_000) for n in range(3)]
    results = run("emulate", one_link(rows, bandwidth="100Gbit", delay="0.1ms"))
    assert unsound(results) >= {"download", "rates"}
    assert "emulation.dilation" in fidelity(results)["advice"]


@emulation
def test_objects_shrunk_below_their_headers(run, one_link):
    keys = one_link([(n, n, 10**6) for n in range(20)], bandwidth="1Gbit", delay="1ms")
    results = run("emulate", keys, {"size_scale": 1e-5, "emulation.pace": "100x"})
    assert "rates" in unsound(results) and "raise size_scale" in fidelity(results)["advice"]
    assert "headers do not shrink" in results.summary["notes"][-1]


@emulation
def test_objects_that_fit_in_a_slow_links_bucket(run, one_link):
    results = run("emulate", one_link([(0, "a", 2500), (0.6, "b", 2500)], bandwidth="50kbit"))
    # The link needs 400 ms for each.
    assert results.requests["download_ms"].mean() > 360 or "download" in unsound(results)
    assert results.links["peak_utilisation"][0] < 1.05 or "rates" in unsound(results)


@emulation
def test_a_process_that_stalls_once(run, one_link):
    async def stall(session):
        pid = session.cluster.nodes[0].child.pid
        await asyncio.sleep(0.4)
        os.kill(pid, signal.SIGSTOP)
        await asyncio.sleep(0.8)
        os.kill(pid, signal.SIGCONT)

    keys = one_link([(n / 10, n, 50_000) for n in range(20)], bandwidth="10Mbit", delay="5ms")
    results = run("emulate", keys, network_hook=during(stall))
    assert unsound(results) >= {"latency", "download", "rates"}


@emulation
def test_a_stall_that_no_ping_meets(run, one_link):
    """The controller stands still too, as it does when the whole machine is paused."""

    async def stall(session):
        pids = [line.process.pid for line in session.network.wiring.delay_lines]
        if session.coordinator.config.label == "client" or not pids:
            pids = [session.cluster.clients[1].child.pid]
        (process := psutil.Process(pids[0])).suspend()
        while process.status() != psutil.STATUS_STOPPED:
            time.sleep(0.001)
        time.sleep(0.35)
        process.resume()

    strategies = [{"name": "no-cache", "label": label} for label in ("client", "delay line")]
    changes = {"strategies": strategies, "emulation.pace": "serial"}
    results = run("emulate", one_link([(0, "a", 1000)], delay="1ms"), changes, network_hook=stall)
    for summary in results.summary["runs"]:
        assert "stalled" in summary["fidelity"]["reasons"][0]


def test_stalls_count_once_and_only_while_requests_run():
    assert covered_s([(1, 4), (2, 3), (3, 6), (8, 20)], [(0, 5), (9, 10)]) == 5


@emulation
def test_a_wrong_rate_that_is_put_back_before_the_audit(run, one_link):
    async def speed_up(session):
        network, links = session.network, session.network.links
        network.reshape(network.scale, [replace(links[0], bandwidth_bps=1e8)])
        await asyncio.sleep(1.2)
        network.reshape(network.scale, links)

    rows = [(0.2, "a", 10**6), (0.4, "b", 10**6), (2, "c", 1000)]
    results = run("emulate", one_link(rows, bandwidth="10Mbit"), network_hook=during(speed_up))
    assert unsound(results) >= {"download", "rates"}


@emulation
def test_loss_on_a_link_whose_delay_an_event_changes(run, one_link):
    async def lose(session):
        while session.network.routes.topology.links[0].delay_s < 0.002:
            await asyncio.sleep(0.005)
        session.network.reshape(
            session.network.scale, [replace(session.network.links[0], loss=0.03)]
        )

    keys = one_link([(n / 10, n, 80_000) for n in range(15)], bandwidth="20Mbit", delay="1ms")
    event = {"at": "0.05s", "set_link": {"link": ["origin", "home"], "delay": "2ms"}}
    changes = {"events": [event], "emulation.framing": "1500"}
    assert "wire_bytes" in unsound(run("emulate", keys, changes, network_hook=during(lose)))


@emulation
def test_time_outs_are_not_stray_traffic_and_lower_the_coverage(run, one_link):
    keys = one_link([(n / 100, n, 60_000) for n in range(20)], bandwidth="4Mbit", delay="10ms")
    results = run("emulate", keys, {"timeout": "0.3s"})
    failed = results.summary["runs"][0]["failed"]
    assert failed and fidelity(results)["coverage"]["download"] == pytest.approx(1 - failed / 20)
    assert "do not explain" not in " ".join(fidelity(results)["reasons"])


@emulation
def test_bursts_that_only_a_faster_pace_makes_queue(run, one_link):
    rows = [*((n, n, 100_000) for n in range(4)), (49, "last", 100)]
    keys = one_link(rows, bandwidth="10Mbit", delay="5ms")
    results = run("emulate", keys, {"emulation.pace": "50x", "rate_bin": "50s"})
    assert unsound(results) >= {"latency", "download"}


def test_a_long_run_is_announced_with_its_length(one_link):
    keys = one_link([(0, "a", 1000), (600, "b", 1000)], bandwidth="10Mbit", delay="10ms")
    assert "at least 20 min" in notes(keys, {"emulation.dilation": 2})
    assert "at least" not in notes(keys, {"emulation.pace": "100x"})
    backlog = one_link([(n, n, 10**9) for n in range(9)], bandwidth="10Mbit")
    assert "a link needs 2 h" in notes(backlog)


def test_rates_beyond_the_host_are_announced_with_a_setting_that_is_then_enough(one_link):
    keys = one_link([(n / 100, n, 10**8) for n in range(100)], bandwidth="100Gbit")
    advised = notes(keys).split("emulation.dilation=")[1].split()[0]
    assert "unlikely to keep up" not in notes(keys, {"emulation.dilation": int(advised)})


def test_a_bin_that_is_longer_than_the_run_gets_a_note(one_link):
    keys = one_link([(0, "a", 1000), (3, "b", 1000)], bandwidth="10Mbit")
    assert "99% of the bins' time" in notes(keys, {"rate_bin": "5min"})
