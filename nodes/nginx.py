"""A cache node that is nginx with `proxy_cache`. This process starts it and reads its log."""

import asyncio
import os
import resource
import socket
import subprocess
from array import array
from pathlib import Path

from nodes import netns
from nodes.channel import Channel
from nodes.protocol import NodeStats, Purpose, Transfer, cache_label, parse_object_path
from nodes.server import NodeConfig

FOLDER = Path("/var/lib/nginx")
"""Covered by a private tmpfs, which holds the cache and goes with this process."""


class NginxProcess:
    def __init__(self, spec: NodeConfig, capacity_bytes: int | None, logs: bool = True) -> None:
        self._spec = spec
        self._capacity_bytes = capacity_bytes
        self._logs = logs
        self._transfers = array("q")
        self._requests = self._hits = self._bytes_served = self._kept = 0

    async def run(self, control: socket.socket) -> None:
        """Serve until the controller closes `control`, or nginx ends."""
        netns.mount_private_tmpfs(FOLDER)
        (FOLDER / "conf").write_text(self._configuration())
        self._log = os.open(FOLDER / "log", os.O_RDWR | os.O_CREAT)
        self._log_at = 0
        # In a PID namespace of its own, nginx's workers end when this process does.
        tied = ["setpriv", "--pdeathsig", "KILL", "unshare", "--pid", "--kill-child"]
        self._nginx = subprocess.Popen([*tied, "nginx", "-e", "stderr", "-c", FOLDER / "conf"])
        for _ in range(1000):
            try:
                await self.on_ping()
                break
            except ConnectionRefusedError:
                await asyncio.sleep(0.01)
        channel = Channel(self)
        await channel.open(control)
        while not (await asyncio.wait([channel.closed], timeout=0.5))[0]:
            self._check_running()

    async def on_ping(self) -> None:
        """nginx has one worker, so its answer also means that earlier requests are in the log."""
        self._check_running()
        spec = self._spec
        reader, writer = await asyncio.open_connection(spec.addresses[spec.node], spec.port)
        writer.write(b"GET / HTTP/1.0\r\n\r\n")
        await reader.read()
        writer.close()

    def on_warm(self) -> None:
        """nginx opens connections only for requests."""

    def on_start_afresh(self, timeout_s: float, dilation: float) -> None:
        """nginx keeps its own connections and time-outs."""

    def on_pinned(self) -> list[int]:
        return []

    async def on_log(self) -> bytes:
        await self._read_log()
        transfers, self._transfers = self._transfers, array("q")
        return transfers.tobytes()

    async def on_reset(self) -> None:
        await self._read_log()
        self._requests = self._hits = self._bytes_served = 0
        self._kept = len(self._file_sizes())

    async def on_stats(self) -> NodeStats:
        """`stored_bytes` is that of nginx's files, with their headers, at the objects' scale."""
        await self._read_log()
        sizes = self._file_sizes()
        stored_bytes = round(sum(sizes) / self._spec.content.size_scale)
        served = (self._requests, self._hits, self._bytes_served)
        return NodeStats(*served, len(sizes), stored_bytes, max(self._kept - len(sizes), 0))

    async def _read_log(self) -> None:
        await self.on_ping()
        text = os.pread(self._log, os.fstat(self._log).st_size - self._log_at, self._log_at)
        text = text[: text.rfind(b"\n") + 1]
        self._log_at += len(text)
        for line in text.decode("latin-1").splitlines():
            path, cache_status, status, sent, *upstream = line.split("|")
            if not (named := parse_object_path(path)):
                continue
            self._requests += 1
            if cache_status == "HIT":
                self._hits += 1
                self._bytes_served += int(sent)
            elif status == "200":
                self._kept += 1
                self._note_fetch(named[0], upstream)

    def _note_fetch(self, key: int, fields: list[str]) -> None:
        # After a retry, nginx lists a value for each attempt.
        values = [float(field.rpartition(" ")[2]) for field in fields]
        peer, payload, received, sent, _, position = map(int, values)
        opened = int(values[4] > 0)
        what = (key, Purpose.DELIVERY, position, payload, received - payload, sent)
        self._transfers.extend(Transfer(peer, self._spec.node, *what, opened, opened))

    def _file_sizes(self) -> list[int]:
        sizes = []
        for path in (FOLDER / "cache").iterdir():
            try:
                sizes.append(path.stat().st_size)
            except FileNotFoundError:
                continue  # The cache manager has just removed it.
        return sizes

    def _check_running(self) -> None:
        if (status := self._nginx.poll()) is not None:
            raise ChildProcessError(f"nginx ended with status {status}")

    def _configuration(self) -> str:
        from jinja2 import StrictUndefined, Template

        spec, source = self._spec, Path(__file__).with_name("nginx.conf.j2").read_text()
        text: str = Template(source, undefined=StrictUndefined, trim_blocks=True).render(
            folder=FOLDER,
            node=spec.node,
            label=cache_label(spec.name),
            addresses=spec.addresses,
            port=spec.port,
            origin="" if spec.origin is None else spec.origin,
            capacity_bytes=self._capacity_bytes,
            logs=self._logs,
            descriptors=min(resource.getrlimit(resource.RLIMIT_NOFILE)[1], 16384),
        )
        return text
