"""nginx with `proxy_cache`. Its access log gives the transfers, and its folder what it holds."""

import os
import re
import resource
import time
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path

from nodes.program import (
    PROGRAMS,
    CacheProgram,
    LogEvent,
    Marker,
    ProgramConfig,
    Removed,
    Served,
    Stored,
)
from nodes.protocol import Purpose, Transfer, parse_object_path

_KEY_LINE = re.compile(rb"\nKEY: [^\n]*?/o/([0-9]+)/([0-9]+)")
_CLOCK_TICK_NS = 20_000_000


@PROGRAMS.register("nginx")
class Nginx(CacheProgram):
    title = executable = package = "nginx"
    home = Path("/var/lib/nginx")

    def __init__(self, config: ProgramConfig, folder: Path) -> None:
        super().__init__(config, folder)
        self._files: dict[str, int] = {}
        """The object in each file of the cache. A user's cache key may give one object several."""
        self._names: dict[int, set[str]] = {}
        self._listed_ns = 0

    def configure(self) -> None:
        descriptors = min(resource.getrlimit(resource.RLIMIT_NOFILE)[1], 16384)
        (self.folder / "cache").mkdir()
        (self.folder / "conf").write_text(self.render("nginx.conf.j2", descriptors=descriptors))

    def check_command(self) -> list[str]:
        return [*self.command(), "-t", "-q"]

    def command(self) -> list[str]:
        return ["nginx", "-e", "stderr", "-c", str(self.folder / "conf")]

    def events(self, lines: list[str]) -> Iterator[LogEvent]:
        yield from self._changes_of_files()
        for line in lines:
            path, cache_status, sent, push, position, *upstream = line.rsplit("|", 9)
            if marker := re.fullmatch(r"/o/marker-([0-9]{1,18})", path):
                yield Marker(int(marker[1]))
            if not (named := parse_object_path(path)):
                continue
            hit = cache_status in ("HIT", "STALE", "UPDATING")
            if push == "-":
                yield Served(hit, int(sent) if hit or cache_status == "REVALIDATED" else 0)
            # After a retry, nginx lists a value for each attempt.
            last = [field.rpartition(" ")[2] for field in upstream]
            if all(value not in ("", "-") for value in last):
                peer, payload, received, asked = map(int, last[:4])
                purpose = Purpose.DELIVERY if push == "-" else Purpose.PUSH
                what = (named[0], purpose, int(position), payload, received - payload, asked)
                opened = int(float(last[4]) > 0)
                yield Transfer(peer, self.config.node, *what, opened, opened)

    async def remove(self, key: int, ask: Callable[[str], Awaitable[None]]) -> None:
        """Free nginx has no PURGE, but takes a missing file for a miss."""
        for name in self._names.get(key, ()):
            (self.folder / "cache" / name).unlink(missing_ok=True)

    def _changes_of_files(self) -> Iterator[Stored | Removed]:
        cache = self.folder / "cache"
        if cache.stat().st_mtime_ns < self._listed_ns - _CLOCK_TICK_NS:
            return
        self._listed_ns = time.time_ns()
        names = set(os.listdir(cache))  # noqa: PTH208 (a Path for each file costs ten times more)
        for name in self._files.keys() - names:
            self._names[key := self._files.pop(name)].remove(name)
            if not self._names[key]:
                del self._names[key]
                yield Removed(key)
        for name in names - self._files.keys():
            if "." in name:
                continue  # It is still being written.
            try:
                with (cache / name).open("rb") as file:
                    named = _KEY_LINE.search(file.read(4096))
            except FileNotFoundError:
                continue  # The cache manager has just removed it.
            if not named:
                raise RuntimeError("nginx's proxy_cache_key must contain $uri")
            self._files[name] = key = int(named[1])
            self._names.setdefault(key, set()).add(name)
            yield Stored(key, int(named[2]))
