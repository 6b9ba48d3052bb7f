"""Turns a trace of viewings into a trace of segments.

A viewing's length fixes how many segments it asks for, so each has a position in the trace before
the run starts. Only its time and its bitrate are left for a player to decide. The trace itself has
those of a player that nothing but its access link holds back, and the warm-up replays them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cdnbase.arrays import Floats, Ints
from cdnbase.memory import require_memory
from controller.abr.movie import Movie
from controller.abr.player import Player
from traces.model import Catalogue, Trace
from traces.names import LazyNames

_BYTES_PER_REQUEST, _BYTES_PER_OBJECT = 200, 110


@dataclass(frozen=True, eq=False)
class Video:
    """Every title has `length` segments. Keys count up by title, then segment, then quality."""

    viewings: Trace
    """As push strategies see them: a title has the size of its pinned part."""
    movie: Movie
    rule: Callable[[Player], int]
    buffer_s: float
    access_bps: Floats
    """By viewing. It is infinite for a viewer without an access link."""
    pinned_qualities: tuple[int, ...]
    pinned_s: float | None

    @property
    def duration_s(self) -> Floats:
        assert self.viewings.duration_s is not None
        return self.viewings.duration_s

    @property
    def has_access_links(self) -> bool:
        return bool(np.isfinite(self.access_bps).any())

    @property
    def viewing_bytes(self) -> int:
        """Of one title at the highest bitrate. A cost by the object is paid for this much."""
        return int(self.sizes_bytes[:, -1].sum())

    @cached_property
    def segments(self) -> Ints:
        """How many each viewing asks for."""
        return segments_in(self.duration_s, self.movie)

    @cached_property
    def length(self) -> int:
        return int(self.segments.max())

    @cached_property
    def keys_per_title(self) -> int:
        return self.length * len(self.movie.bitrates_bps)

    @cached_property
    def sizes_bytes(self) -> Ints:
        """Of one title, by segment and quality."""
        return np.resize(self.movie.sizes_bytes, (self.length, len(self.movie.bitrates_bps)))

    @cached_property
    def pinned_keys(self) -> Ints:
        """What is pushed of the first title."""
        count = segments_in(np.array(self.pinned_s or self.duration_s.max()), self.movie)
        keys = np.arange(self.keys_per_title).reshape(self.sizes_bytes.shape)
        return keys[: int(count), list(self.pinned_qualities)].ravel()

    @cached_property
    def first(self) -> Ints:
        """Where each viewing's segments start in `positions`."""
        return np.cumsum(self.segments) - self.segments

    @cached_property
    def positions(self) -> Ints:
        """The place in the trace of each viewing's segments, one viewing after another."""
        order = np.argsort(self._unhindered()[0], kind="stable")
        positions = np.empty(len(order), np.int64)
        positions[order] = np.arange(len(order))
        return positions

    def in_trace_order(self, by_viewing: Ints) -> Ints:
        """A viewing's value for each request of the segments' trace."""
        column = np.empty(len(self.positions), by_viewing.dtype)
        column[self.positions] = np.repeat(by_viewing, self.segments)
        return column

    def split(self, keys: Ints) -> tuple[Ints, Ints, Ints]:
        """The title, segment and quality of each key."""
        titles, within = np.divmod(keys, self.keys_per_title)
        return titles, *np.divmod(within, len(self.movie.bitrates_bps))

    def player(self, start_s: float, segments: int) -> Player:
        return Player(self.movie, self.rule, self.buffer_s, segments, start_s)

    def play_alone(self, player: Player, access_bps: float) -> Iterator[tuple[float, int]]:
        """Give a player its access link to itself. Yields each segment's time and quality."""
        while player.segment < player.segments:
            now_s = player.due_s
            quality = player.ask(now_s)
            player.arrived(now_s + 8 * self.movie.size_bytes(player.segment, quality) / access_bps)
            yield now_s, quality

    def _unhindered(self) -> tuple[Floats, Ints]:
        """The time and key of each request, in the order of `positions`."""
        viewings, qualities = self.viewings, len(self.movie.bitrates_bps)
        rates_bps, kind = np.unique(self.access_bps, return_inverse=True)
        alone = np.array(
            [list(self.play_alone(self.player(0, self.length), r)) for r in rates_bps.tolist()]
        )
        viewing = np.repeat(np.arange(len(viewings)), self.segments)
        segment = np.arange(len(viewing)) - self.first[viewing]
        after_s, quality = alone[kind[viewing], segment].T
        title = viewings.object[viewing].astype(np.int64)
        keys = title * self.keys_per_title + segment * qualities + quality.astype(np.int64)
        return viewings.time_s[viewing] + after_s, keys

    def trace(self) -> Trace:
        viewings, titles = self.viewings, self.viewings.catalogue
        requests, objects = int(self.segments.sum(dtype=float)), len(titles) * self.keys_per_title
        require_memory(
            requests * _BYTES_PER_REQUEST + objects * _BYTES_PER_OBJECT,
            f"video: a run of {requests:,} requests for {objects:,} segments",
            "video.duration, the warm-up, or the number of viewings or titles",
        )
        time_s, keys = np.empty(requests), np.empty(requests, np.int64)
        time_s[self.positions], keys[self.positions] = self._unhindered()
        assert viewings.client is not None
        return Trace(
            Catalogue(_SegmentNames(self), np.tile(self.sizes_bytes.ravel(), len(titles))),
            time_s,
            keys,
            self.in_trace_order(viewings.site),
            self.in_trace_order(viewings.client),
            # A segment holds one of a cache's `sessions` for as long as it plays.
            np.broadcast_to(self.movie.segment_s, requests),
            notes=viewings.notes,
        )


def segments_in(duration_s: Floats, movie: Movie) -> Ints:
    return np.ceil(duration_s / movie.segment_s - 1e-9).clip(1, 2**40).astype(np.int64)


class _SegmentNames(LazyNames):
    """TITLE/SEGMENT/QUALITY."""

    def __init__(self, video: Video) -> None:
        self._titles = video.viewings.catalogue.names
        self._per_title, self._qualities = video.keys_per_title, len(video.movie.bitrates_bps)

    def __len__(self) -> int:
        return len(self._titles) * self._per_title

    def _name(self, position: int) -> str:
        title, within = divmod(position, self._per_title)
        return f"{self._titles[title]}/{within // self._qualities}/{within % self._qualities}"
