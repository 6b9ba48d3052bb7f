"""Real curl and wrk against a live network."""

import email
import os
import re
import resource
import shutil
import struct
import subprocess
import sys
import time
import urllib.request
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest

from nodes.content import Content
from nodes.protocol import TRANSFER_TOS
from testbed import Results
from testbed.emulation.sandbox import environment

pytestmark = pytest.mark.emulation

LINE = Path(__file__).parents[1] / "fixtures/line/scenario.yaml"
CALM = ["--set", "emulation.round_trip_slack=50ms"]
IP = shutil.which("ip", path=environment()["PATH"])


def commands_in(folder):
    def cdnbed(*arguments, **options):
        return subprocess.run(
            [sys.executable, "-P", "-m", "testbed", *map(str, arguments)],
            cwd=folder,
            env=os.environ | {"XDG_RUNTIME_DIR": str(folder)},
            capture_output=True,
            timeout=120,
            **options,
        )

    def curl(site, *arguments):
        return cdnbed("exec", site, "--", "curl", "-sS", "-m", "20", *arguments).stdout

    return SimpleNamespace(cdnbed=cdnbed, curl=curl)


@pytest.fixture
def live(tmp_path):
    commands = commands_in(tmp_path)
    yield commands
    commands.cdnbed("down")


def test_curl_and_wrk_fetch_through_the_strategy_and_the_link_is_captured(live, tmp_path):
    up = live.cdnbed("up", LINE, "--strategy", "cooperative", "--pcap", "origin,core")
    assert up.returncode == 0, up.stderr
    answers = [live.curl(site, "-i", "localhost/b") for site in ("east", "east", "west")]
    assert all(
        answer.endswith(b"\r\n\r\n" + Content().read(1, 65536, 0, 65536)) for answer in answers
    )
    assert [re.search(rb"Cache-Status: (.*)\r", answer)[1] for answer in answers] == [
        b'"east"; fwd=uri-miss; stored',
        b'"east"; hit',
        b'"east"; hit, "west"; fwd=uri-miss; stored',
    ]
    assert b"cdnbed_hits_total 2\n" in live.curl("core", "10.0.0.3:8080/metrics")
    load = live.cdnbed(
        "exec", "west", "--", "wrk", "-t1", "-c4", "-d1s", "http://127.0.0.1/b"
    ).stdout
    assert int(re.search(rb"(\d+) requests in", load)[1]) > 0 and b"Non-2xx" not in load
    assert live.cdnbed("exec", "west", "--", "sh", "-c", "exit 7").returncode == 7
    assert b"Did you mean 'west'" in live.cdnbed("exec", "wets", "--", "true").stderr
    assert live.cdnbed("up", LINE).returncode == 2
    # The last node has 10.0.0.4. A packet for another address must not circle between hosts.
    look_up = f"for n in 4 5; do {IP} route show match 10.0.0.$n | grep -c .; done"
    known, unknown = live.cdnbed("exec", "core", "--", "sh", "-c", look_up).stdout.split()
    assert int(known) > 0 == int(unknown)
    assert live.cdnbed("down").returncode == 0
    assert b"no network 'default' up" in live.cdnbed("exec", "west", "--", "true").stderr
    capture = (tmp_path / "origin-core.pcap").read_bytes()
    assert struct.unpack_from("I", capture) == (0xA1B2C3D4,) and len(capture) > 65536
    assert capture.count(b"GET /o/1/65536 ") == 1


def test_the_origin_serves_a_folders_files_and_nothing_outside_it(live, tmp_path):
    site, secret = tmp_path / "site", tmp_path / "secret"
    (site / "déjà vu").mkdir(parents=True)
    (site / "déjà vu/film.bin").write_bytes(film := os.urandom(700_000))
    (site / "a").write_text("pushed")
    (site / "swapped").write_text("public")
    secret.write_text("SECRET")
    (site / "link").symlink_to(secret)
    options = ["--strategy", "popular", "--set", "forecast=oracle", "--files", site]
    assert live.cdnbed("up", LINE, *options).returncode == 0
    (site / "swapped").unlink()
    (site / "swapped").symlink_to(secret)
    assert live.curl("west", "localhost/d%C3%A9j%C3%A0%20vu/film.bin") == film
    assert re.search(rb'(?s)"west"; hit.*pushed$', live.curl("west", "-i", "localhost/a"))
    outside = [
        f"localhost/{path}" for path in ("../secret", "%2e%2e/secret", secret, "link", "swapped")
    ]
    refused = live.curl("east", "--path-as-is", "-w", "[%{http_code}]", *outside)
    assert re.findall(rb"\[(\d+)\]", refused) == [b"404"] * 5
    assert b"SECRET" not in refused


def test_a_real_client_gets_what_http_promises(live, tmp_path):
    (site := tmp_path / "site").mkdir()
    for name in ("a", "seg.ts", "list.json.gz"):
        (site / name).write_text(name)
    options = ["--strategy", "popular", "--set", "forecast=oracle", "--files", site]
    assert live.cdnbed("up", LINE, *options, "--set", "freshness.max_age=1h").returncode == 0
    expected = {
        "/a": r'200 OK.*"west"; hit.*Age: \d+.*max-age=3600',
        "/a -H 'Cache-Control: no-cache'": "200 OK.*fwd=request; fwd-status=304",
        "/a -H 'If-Match: \"other\"'": "412",
        "/a -X POST": "405.*Allow: GET, HEAD, PURGE",
        "/a -X PURGE": "200 OK",
        "/ --request-target http://cdn.example/a": '200 OK.*"west"; hit',
        "/seg.ts": "video/mp2t",
        "/list.json.gz": "application/gzip",
        "/ --request-target /a?é": "400",
    }
    script = "; ".join(f"curl -sD- -o /dev/null localhost{ask}; echo ====" for ask in expected)
    shown = live.cdnbed("exec", "west", "--", "sh", "-c", script).stdout.decode()
    for pattern, head in zip(expected.values(), shown.split("====")[:-1], strict=True):
        assert re.search(pattern, head, re.DOTALL), head
    (site / "seg.ts").write_text("edited")
    assert live.curl("west", "localhost/seg.ts") == b"edited"
    down = live.cdnbed("down")
    assert (down.returncode, down.stderr) == (0, b"")


def test_several_ranges_from_nginx_keep_their_boundary(live):
    keys = ["--set", "topology.nodes.east.software=nginx", "--strategy", "edge-lru"]
    assert live.cdnbed("up", LINE, *keys).returncode == 0
    live.curl("east", "localhost/b")
    status, _, rest = live.curl("east", "-i", "-r", "0-1,5-6", "localhost/b").partition(b"\r\n")
    parts = [part.get_payload(decode=True) for part in email.message_from_bytes(rest).get_payload()]
    whole = Content().read(1, 65536, 0, 7)
    assert b"206" in status and parts == [whole[:2], whole[5:]]


def test_a_capture_that_cannot_be_written_is_reported_and_stays_readable(live, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    up = live.cdnbed("up", LINE, "--pcap", "origin,core", preexec_fn=limit_files)
    assert up.returncode == 0, up.stderr
    live.curl("east", "localhost/a")
    down = live.cdnbed("down")
    assert down.returncode == 1
    frames = int(re.search(rb"core.pcap ends after (\d+) frames: File too large", down.stderr)[1])
    capture, at = (tmp_path / "origin-core.pcap").read_bytes(), 24
    for _ in range(frames):
        at += 16 + struct.unpack_from("I", capture, at + 8)[0]
    assert at == len(capture)


def test_the_mininet_prompt_runs_commands_and_its_end_ends_the_network(live):
    unread = b"west (sleep 0.2; seq 200000; touch printed) &\n"
    wait = b"sh for n in $(seq 300); do [ -e printed ] || sleep 0.1; done; ls -m printed*\n"
    lines = b"net\n" + unread + wait + b"east curl -sI localhost/a\n"
    done = live.cdnbed("up", LINE, "--cli", input=lines)
    assert b"printed\n" in done.stdout, "a job stalled on output that nobody read"
    shown = done.stdout + done.stderr
    assert done.returncode == 0 and b"h2 arc3:arc2" in shown and b"200 OK" in shown
    assert live.cdnbed("down").returncode == 2


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")
def test_another_user_is_refused_even_with_a_way_to_the_socket(live, tmp_path):
    assert live.cdnbed("up", LINE).returncode == 0
    folder = tmp_path / "cdnbed-0"
    assert folder.stat().st_mode & 0o777 == 0o700
    (folder / "default.sock").chmod(0o777)
    as_nobody = (
        "import os, socket, sys; way = os.open(sys.argv[1], os.O_PATH); os.seteuid(65534);"
        "s = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET);"
        "s.connect(f'/proc/self/fd/{way}'); print(s.recv(999))"
    )
    answer = subprocess.check_output(
        [sys.executable, "-c", as_nobody, folder / "default.sock"], timeout=30
    )
    assert b"belongs to another user" in answer


def is_reconciled(results):
    fidelity = results.summary["runs"][0]["fidelity"]
    assert fidelity["breaches"] == []
    return "do not explain" not in str(fidelity["reasons"])


def test_ffmpeg_plays_the_guides_live_stream_beside_a_replayed_trace(live, tmp_path):
    """The guide's own commands, with a shorter and smaller stream and an earlier cut."""
    guide = (Path(__file__).parents[2] / "docs/guides/live-stream.md").read_text()
    shorter = {"at: 20s": "at: 2s", "-t 40": "-t 9", "-t 30": "-t 6", "640x360": "320x180"}
    shorter |= {"--out stream": f"--out stream --no-report {' '.join(CALM)}"}
    for old, new in shorter.items():
        assert old in guide
        guide = guide.replace(old, new)
    scenario, commands, analysis = re.findall(r"(?s)```\w+\n(.*?)```", guide)[:3]
    (tmp_path / "stream.yaml").write_text(scenario)
    (tmp_path / "analysis.py").write_text(analysis)
    own = {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "XDG_RUNTIME_DIR": tmp_path,
    }
    script = ["sh", "-ec", commands + "python analysis.py"]
    done = subprocess.run(script, cwd=tmp_path, env=os.environ | own, capture_output=True)
    assert done.returncode == 0, done.stderr
    results = Results.load(tmp_path / "stream")
    assert is_reconciled(results)
    rows = results.requests
    played = rows.filter("outside", pl.col("outcome") != "failed")
    segments = played.filter(pl.col("object").str.ends_with(".ts"), pl.col("time") > 2)
    assert segments["object"].n_unique() >= 3 and len(played.filter(object="live.m3u8")) >= 1
    assert set(segments["served_by"]) == {"origin"} and rows["time"].is_sorted()
    assert len(rows.filter(~pl.col("outside"), pl.col("time") > segments["time"].min())) > 0
    asked = dict(results.nodes.select("node", "requests").rows())
    assert asked["edge"] >= asked["shield"] > len(segments) and asked["edge"] >= len(rows)
    shared = results.link_series.filter(src="shield", dst="edge")
    assert (shared["capacity_bps"][0], shared["capacity_bps"][-1]) == (8e6, 4e6)
    assert shared.filter(pl.col("time") >= 4)["rate_bps"].max() < 4e6 * 1.05
    assert results.links["other_bytes"].sum() == 0


def test_a_live_network_that_outruns_the_host_is_not_told_to_dilate(live, tmp_path):
    (tmp_path / "fast.yaml").write_text(
        "topology:\n"
        "  nodes: [{name: origin, role: origin}, {name: home, clients: 1}]\n"
        "  links: [{a: origin, b: home, delay: 0.1ms, bandwidth: 100Gbit}]\n"
        "trace: {generator: zipf, requests: 1, objects: 1, size: 50MB}\n"
        "strategies: [no-cache]\n"
    )
    assert live.cdnbed("up", "fast.yaml", "--out", "r", "--no-report", *CALM).returncode == 0
    live.curl("home", "-o", "/dev/null", "localhost/1")
    assert live.cdnbed("down").returncode == 0
    advice = Results.load(tmp_path / "r").summary["runs"][0]["fidelity"]["advice"]
    assert "send less" in advice and "dilation" not in advice


def datagrams(count, tos=0):
    """To the discard port of `core`, a host of the test's network."""
    return (
        "import socket; s = socket.socket(type=socket.SOCK_DGRAM);"
        f"s.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, {tos});"
        f"[s.sendto(bytes(1000), ('10.0.0.2', 9)) for _ in range({count})]"
    )


@pytest.mark.parametrize("tos", [0, TRANSFER_TOS])
def test_other_traffic_is_counted_by_itself_and_not_as_what_is_left_over(live, tmp_path, tos):
    """Frames that pass for ours are neither other traffic nor a transfer, and upset the balance."""
    report = ["--no-report"] * bool(tos)
    assert (
        live.cdnbed("up", LINE, "--strategy", "edge-lru", "--out", "r", *CALM, *report).returncode
        == 0
    )
    live.cdnbed("exec", "east", "--", sys.executable, "-c", datagrams(50, tos))
    down = live.cdnbed("down")
    assert down.returncode == 0 and b"0 requests" in down.stdout, down.stderr
    results = Results.load(tmp_path / "r")
    for table in (results.links, results.link_series):
        sent = table.filter(src="east", dst="core")
        assert sent["other_bytes"].sum() == (0 if tos else 50 * (14 + 20 + 8 + 1000))
    assert is_reconciled(results) == (not tos)
    assert report or (b"report is not" not in down.stderr and (tmp_path / "r/report.html").exists())


def test_users_requests_are_rows_with_the_bytes_that_they_got(live, tmp_path):
    (site := tmp_path / "site").mkdir()
    keys = [
        "--set",
        "topology.nodes.east.software=nginx",
        "--set",
        "topology.nodes.east.storage=9MB",
    ]
    up = live.cdnbed(
        "up",
        LINE,
        "--strategy",
        "edge-lru",
        "--files",
        site,
        "--out",
        "r",
        "--no-report",
        *keys,
        *CALM,
    )
    assert up.returncode == 0, up.stderr
    script = (
        "get='curl -s localhost/f'; printf 0123456789 > site/f; $get; $get; $get -r 2-4;"
        "$get -I >/dev/null; printf changed > site/f; $get;"
        "rm site/f; $get -w %{http_code} -o /dev/null"
    )
    got = live.cdnbed("exec", "east", "--", "sh", "-c", script).stdout
    assert got == b"0123456789" * 2 + b"234" + b"changed" + b"404"
    assert len(live.curl("west", "10.0.0.1:8080/o/7/5000")) == 5000
    assert live.cdnbed("down").returncode == 0
    results = Results.load(tmp_path / "r")
    assert results.requests.select("object", "served_by", "size_bytes", "outside").rows() == [
        ("f", server, size, True)
        for server, size in (("origin", 10), ("east", 10), ("east", 3), ("east", 0), ("origin", 7))
    ]
    link = results.links.filter(src="origin", dst="core").row(0, named=True)
    assert link["payload_bytes"] == 17 and 5000 < link["other_bytes"] < 6500
    assert is_reconciled(results)


def test_down_cuts_transfers_short_and_still_writes_results(live, tmp_path):
    """Each object would take the link 52 s, and the event comes after the last request."""
    slow = ["--set", "topology.links.0.bandwidth=10kbit", "--set", "trace.head=1"]
    slow += ["--set", "warmup=0s", "--set", "events=[{at: 0.5s, kill: west}]"]
    up = live.cdnbed("up", LINE, "--strategy", "edge-lru", "--replay", "--no-report", *slow, *CALM)
    assert up.returncode == 0 and b"never happen" not in up.stderr, up.stderr
    script = "curl -s localhost/a >/dev/null 2>&1 & sleep 1; curl -s 10.0.0.4:8080/metrics"
    assert live.cdnbed("exec", "east", "--", "sh", "-c", script).returncode == 7
    down = live.cdnbed("down")
    assert down.returncode == 0 and b"was taken down" in down.stderr, down.stderr
    results = Results.load(*(tmp_path / "results").iterdir())
    assert results.requests.select("outcome", "outside").rows() == [
        ("failed", False),
        ("failed", True),
    ]
    assert is_reconciled(results)


def test_a_network_that_got_no_request_does_not_call_its_hit_ratio_sound(live, tmp_path):
    up = live.cdnbed("up", LINE, "--strategy", "edge-lru", "--out", "idle", "--no-report", *CALM)
    assert up.returncode == 0, up.stderr
    down = live.cdnbed("down")
    assert down.returncode == 0 and b"no request was measured" in down.stdout, down.stderr
    (run,) = Results.load(tmp_path / "idle").summary["runs"]
    assert not run["fidelity"]["sound"]["counts"] and not run["fidelity"]["sound"]["latency"]


def test_a_live_network_can_be_watched_and_a_port_in_use_is_an_error(live):
    up = live.cdnbed("up", LINE, "--strategy", "edge-lru", "--watch", *CALM)
    url, port = re.search(r"(http://127.0.0.1:(\d+)/)", up.stderr.decode()).groups()
    live.curl("east", "localhost/a")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for _ in range(100):
        metrics = direct.open(url + "metrics", timeout=30).read().decode()
        sent = re.findall(r'(?m)^\w+bytes_total{.*"origin".*"core".*} (\S+)$', metrics)
        if max(map(float, sent), default=0) > 65536:
            break
        time.sleep(0.2)
    else:
        pytest.fail(metrics)
    second = live.cdnbed("up", LINE, "--name", "second", "--watch", port)
    assert second.returncode == 2 and b"it is in use" in second.stderr
    down = live.cdnbed("down")
    assert (down.returncode, down.stderr) == (0, b"")
