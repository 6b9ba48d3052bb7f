"""Giving each request of a log a site in a topology."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from cdnbase.arrays import Floats, Ints
from cdnbase.errors import InputError
from topologies.model import Topology
from traces.catalogue import build_catalogue
from traces.draws import draw_sites, site_weights
from traces.log import Log
from traces.model import NO_CLIENT, Trace
from traces.options import NO_VERSION, map_option
from traces.prefixes import nodes_by_prefix
from traces.selection import stable_fractions
from traces.sites import UNPLACED, SiteNames


def place(
    log: Log,
    topology: Topology,
    rng: np.random.Generator,
    sites: Mapping[str, str] | str | None = None,
) -> Trace:
    """Place each request by the first that it has of site, address, position, `*` and client."""
    notes = list(log.notes)
    catalogue, objects = build_catalogue(log, notes)
    lat, lon = _numbers(log, "lat"), _numbers(log, "lon")
    client = log.rows["client"].fill_null(NO_CLIENT).to_numpy() if "client" in log.rows else None
    names = SiteNames(topology, sites, notes)
    site = _named_sites(log, names, notes)

    def report(count: int, how: str) -> None:
        notes.append(f"{count:,} of {len(site):,} requests name no site and were placed {how}")

    if any(node.prefixes for node in topology.nodes) and (rows := site == UNPLACED).any():
        if client is None:
            notes.append("the nodes' prefixes place nothing, as the trace names no clients")
        else:
            by_client = np.append(nodes_by_prefix(topology, log.names["client"]), UNPLACED)
            site[rows] = by_client[client[rows]]
            report((rows & (site != UNPLACED)).sum(), "by the nodes' prefixes")
            notes += _outside_prefixes(log, client[site == UNPLACED])
    if lat is not None and lon is not None:
        rows = (site == UNPLACED) & ~np.isnan(lat + lon)
        if rows.any():
            from topologies.geo import nearest_site

            site[rows] = nearest_site(topology, lat[rows], lon[rows])
            report(rows.sum(), "at the site nearest to their lat and lon")
    if names.rest is not None and (rows := site == UNPLACED).any():
        site[rows] = names.rest
        report(rows.sum(), f'at {topology.names[names.rest]}, by "*" in sites')
    if client is not None:
        rows = (site == UNPLACED) & (client != NO_CLIENT)
        if rows.any():
            site[rows] = _client_sites(log, topology)[client[rows]]
            report(rows.sum(), "by a hash of their client")
    rows = site == UNPLACED
    if rows.any():
        site[rows] = draw_sites(topology, rng, rows.sum())
        report(rows.sum(), "by a seeded draw")

    time_s = log.rows["time"].to_numpy(writable=True)
    # Rounding removes the noise that large epoch times leave in their differences.
    digits = 6 if abs(time_s[0]) > 1e6 else 9
    np.round(np.subtract(time_s, time_s[0], out=time_s), digits, out=time_s)
    duration_s = log.rows["duration"].fill_null(0).to_numpy() if "duration" in log.rows else None
    version = (
        log.rows["version"].fill_null(NO_VERSION).to_numpy() if "version" in log.rows else None
    )
    return Trace(
        catalogue, time_s, objects, site, client, duration_s, lat, lon, tuple(notes), version
    )


def _numbers(log: Log, field: str) -> Floats | None:
    return log.rows[field].to_numpy() if field in log.rows else None


def _named_sites(log: Log, names: SiteNames, notes: list[str]) -> Ints:
    if "site" not in log.rows:
        if names.listed:
            raise InputError(
                f"{log.source}: sites is given, but no column is known to hold the site. Name it "
                f"with {map_option({'site': 'COLUMN'})}, or set site_from_file: true"
            )
        return np.full(len(log.rows), UNPLACED, np.int32)
    sites = log.names["site"].to_list()
    if log.sites_are_files:
        sites = [_known_stem(site, names) for site in sites]
    requests = np.bincount(log.rows["site"].drop_nulls().to_numpy(), minlength=len(sites))
    nodes = pl.Series(names.nodes(sites, requests, log.source, notes), dtype=pl.Int32)
    return nodes.gather(log.rows["site"]).fill_null(UNPLACED).to_numpy(writable=True)


def _known_stem(name: str, names: SiteNames) -> str:
    """`St.Malo` is a site's whole name, while `paris.access` still has a suffix."""
    stems = (name.rsplit(".", dots)[0] for dots in range(name.count(".") + 1))
    return next((stem for stem in stems if names.find(stem) != UNPLACED), name)


def _outside_prefixes(log: Log, clients: Ints) -> list[str]:
    counts = np.bincount(clients[clients != NO_CLIENT])
    busiest = np.argsort(-counts, kind="stable")[: min(3, np.count_nonzero(counts))]
    shown = ", ".join(f"{name:.60}" for name in log.names["client"].gather(busiest))
    note = f"{counts.sum():,} requests come from clients in no node's prefixes, such as {shown}"
    return [note] if shown else []


def _client_sites(log: Log, topology: Topology) -> Ints:
    bounds = site_weights(topology).cumsum()
    points = stable_fractions(log.names["client"]) * bounds[-1]
    chosen: Ints = np.searchsorted(bounds[:-1], points)
    return np.array(topology.sites, np.int32)[chosen]
