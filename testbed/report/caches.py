"""By PoP and by cache: hit ratios, balance, evictions and the objects that were asked for most."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from testbed.report import formatting, style
from testbed.report.explorer.content import fill_of
from testbed.report.page import Bar, Page, TableCell
from testbed.report.view import RunSummary, View, rank

_COUNTS = ("requests", "hits", "evicted", "disk_hits", "disk_written_bytes")
_MOST_CACHES = 200
_UNFOLDED_ROWS = 16
_TOP_OF_A_CACHE = 3
_TOP_OBJECTS = 10
_SAMPLE = 200_000
_SHORTLIST = 5

Row = list[str | TableCell]


def add_caches(page: Page, view: View) -> None:
    if not view.topology.caches:
        return
    page.section("Caches")
    runs = [_Caches(view, run) for run in sorted(view.shown, key=rank)]
    figures = ["requests", "hit ratio", "evictions"]
    figures += ["disk hits", "written to disk"] * runs[0].has_disks
    page.table(
        ["strategy", "caches in use", "busiest cache", "balance", *figures],
        (own.together() for own in runs),
    )
    page.text(
        "A cache's requests include the misses of caches before it. Balance is the busiest "
        "cache's requests over the mean of all, so 1 is even.",
        quiet=True,
    )
    if pops := view.topology.pops:
        rows = [own.pop(name, servers) for own in runs for name, servers in pops.items()]
        columns = ["strategy", "PoP", "share of the load", "servers in use", "balance", *figures]
        page.table(columns, rows, left=2, fold="Each PoP" * (len(rows) > 3 * _UNFOLDED_ROWS))
    share = "share of its PoP's load" if pops else "share of the load"
    count = len(view.topology.caches)
    each = "each cache" if count <= _MOST_CACHES else f"the {_MOST_CACHES} busiest caches"
    for own in runs:
        page.table(
            ["cache", "objects served most", share, *figures, "full at the end"],
            own.each(),
            left=2,
            fold=f"{own.name}: {each}" * (count > _UNFOLDED_ROWS or own is not runs[0]),
            caption=f"{own.name}: {each}",
        )
    _add_top_objects(page, runs)


class _Caches:
    """Those of one run."""

    def __init__(self, view: View, run: RunSummary) -> None:
        self.name: str = run["strategy"]
        self.has_disks = any(np.nansum(view.by_node(r, "disk_written_bytes")) for r in view.shown)
        self._view, self._run, self._topology = view, run, view.topology
        self._colour = style.colour(view.strategies.index(self.name))
        self._counts = {name: np.nan_to_num(view.by_node(run, name)) for name in _COUNTS}
        self._requests = self._counts["requests"]
        self.served = _served(view.requests(run).select("object", "served_by"), run["requests"])

    def together(self) -> Row:
        caches = self._topology.caches
        busiest = max(caches, key=lambda cache: self._requests[cache])
        name = self._topology.names[busiest] if self._requests[busiest] else "-"
        in_use, balance = self._spread(caches)
        return [self.name, in_use, name, balance, *self._figures(caches)]

    def pop(self, name: str, servers: list[int]) -> Row:
        share = self._share(servers, self._topology.caches)
        return [self.name, name, share, *self._spread(servers), *self._figures(servers)]

    def each(self) -> list[Row]:
        topology, view = self._topology, self._view
        fill = fill_of(topology, *(view.by_node(self._run, n) for n in ("stored", "stored_bytes")))
        peers = {server: own for own in topology.pops.values() for server in own}
        ordered = self.served.sort("len", "object", descending=[True, False])
        tops = dict(
            ordered.group_by("served_by").agg(pl.col("object").head(_TOP_OF_A_CACHE)).rows()
        )
        busiest = sorted(topology.caches, key=lambda cache: -self._requests[cache])[:_MOST_CACHES]
        return [
            [
                topology.names[cache],
                ", ".join(style.label(name, 30) for name in tops.get(topology.names[cache], "-")),
                self._share([cache], peers.get(cache, [cache] if peers else topology.caches)),
                *self._figures([cache]),
                formatting.utilisation(fill[cache]),
            ]
            for cache in (sorted(busiest) if peers else busiest)
        ]

    def cached_share(self, name: str) -> str:
        """Of the requests for one object."""
        own = self.served.filter(object=name)
        origins = [self._topology.names[origin] for origin in self._topology.origins]
        cached = own.filter(~pl.col("served_by").is_in(origins))["len"].sum()
        return formatting.share(int(cached) / int(own["len"].sum()) if len(own) else None)

    def _spread(self, caches: Sequence[int]) -> list[str]:
        requests = self._requests[caches]
        balance = f"{requests.max() / requests.mean():.2f}" if requests.any() else "-"
        return [f"{np.count_nonzero(requests):,} of {len(caches):,}", balance]

    def _share(self, part: Sequence[int], whole: Sequence[int]) -> TableCell:
        share = float(self._requests[part].sum() / max(float(self._requests[whole].sum()), 1))
        return TableCell(formatting.utilisation(share), bar=Bar(share, colour=self._colour))

    def _figures(self, caches: Sequence[int]) -> Row:
        requests, hits, evicted, disk_hits, written = (
            int(self._counts[name][caches].sum()) for name in _COUNTS
        )
        ratio = TableCell(
            formatting.share(hits / requests if requests else None),
            bar=Bar(hits / max(requests, 1), colour=self._colour),
        )
        of_disks = [f"{disk_hits:,}", formatting.size(written)] * self.has_disks
        return [f"{requests:,}", ratio, f"{evicted:,}", *of_disks]


def _served(requests: pl.LazyFrame, count: int) -> pl.DataFrame:
    """Requests by object and server. Of a long run, only for the objects that lead in a sample."""
    if count > 2 * _SAMPLE:
        sample = requests.gather_every(count // _SAMPLE).group_by("object", "served_by").len()
        ordered = sample.collect().sort("len", "object", descending=True)
        totals = ordered.group_by("object").agg(pl.sum("len")).sort("len", "object")
        leading = [
            *ordered.group_by("served_by").head(_SHORTLIST * _TOP_OF_A_CACHE)["object"],
            *totals.tail(_SHORTLIST * _TOP_OBJECTS)["object"],
        ]
        requests = requests.filter(pl.col("object").is_in(leading))
    return requests.group_by("object", "served_by").len().collect(engine="streaming")


def _add_top_objects(page: Page, runs: list[_Caches]) -> None:
    totals = runs[0].served.group_by("object").agg(pl.col("len").sum())
    top = totals.sort("len", "object", descending=[True, False]).head(_TOP_OBJECTS)
    page.table(
        ["object", "requests", *(f"from caches under {own.name}" for own in runs)],
        (
            [style.label(name, 60), f"{count:,}", *(own.cached_share(name) for own in runs)]
            for name, count in top.rows()
        ),
        fold="The objects that were asked for most",
    )
