"""Giving each request of a log a site in a topology."""

from unicodedata import normalize

import numpy as np
import polars as pl

from cdnbase.arrays import Floats, Ints
from cdnbase.errors import InputError, suggest
from topologies.model import Topology
from traces.catalogue import build_catalogue
from traces.draws import draw_sites, site_weights
from traces.log import Log
from traces.model import NO_CLIENT, Trace
from traces.readers.fields import option
from traces.selection import stable_fractions

_UNPLACED = -1


def place(log: Log, topology: Topology, rng: np.random.Generator) -> Trace:
    """Place each request by its site, else its position, else its client, else a draw."""
    notes = list(log.notes)
    catalogue, objects = build_catalogue(log, notes)
    lat, lon = _numbers(log, "lat"), _numbers(log, "lon")
    client = log.rows["client"].fill_null(NO_CLIENT).to_numpy() if "client" in log.rows else None
    site = _named_sites(log, topology)

    def report(count: int, how: str) -> None:
        notes.append(f"{count:,} of {len(site):,} requests name no site and were placed {how}")

    if lat is not None and lon is not None:
        rows = (site == _UNPLACED) & ~np.isnan(lat + lon)
        if rows.any():
            from topologies.geo import nearest_site

            site[rows] = nearest_site(topology, lat[rows], lon[rows])
            report(rows.sum(), "at the site nearest to their lat and lon")
    if client is not None:
        rows = (site == _UNPLACED) & (client != NO_CLIENT)
        if rows.any():
            site[rows] = _client_sites(log, topology)[client[rows]]
            report(rows.sum(), "by a hash of their client")
    rows = site == _UNPLACED
    if rows.any():
        site[rows] = draw_sites(topology, rng, rows.sum())
        report(rows.sum(), "by a seeded draw")

    time_s = log.rows["time"].to_numpy(writable=True)
    # Rounding removes the noise that large epoch times leave in their differences.
    digits = 6 if abs(time_s[0]) > 1e6 else 9
    np.round(np.subtract(time_s, time_s[0], out=time_s), digits, out=time_s)
    duration_s = log.rows["duration"].fill_null(0).to_numpy() if "duration" in log.rows else None
    return Trace(catalogue, time_s, objects, site, client, duration_s, lat, lon, tuple(notes))


def _numbers(log: Log, field: str) -> Floats | None:
    return log.rows[field].to_numpy() if field in log.rows else None


def _named_sites(log: Log, topology: Topology) -> Ints:
    if "site" not in log.rows:
        return np.full(len(log.rows), _UNPLACED, np.int32)
    # An accent may be stored apart from its letter on either side.
    index = {normalize("NFC", name): node for name, node in topology.index.items()}
    nodes = []
    for name in log.names["site"]:
        nodes.append(topology.index.get(name, index.get(normalize("NFC", name))))
        if nodes[-1] is None:
            raise InputError(
                f"{log.source}: the site '{name}' is not a node of {topology.name}. "
                f"{suggest(name, topology.index)} To place requests without their sites, "
                f"use {option('map', 'site=none')}"
            )
    sites = pl.Series(nodes, dtype=pl.Int32).gather(log.rows["site"])
    return sites.fill_null(_UNPLACED).to_numpy(writable=True)


def _client_sites(log: Log, topology: Topology) -> Ints:
    bounds = site_weights(topology).cumsum()
    points = stable_fractions(log.names["client"]) * bounds[-1]
    chosen: Ints = np.searchsorted(bounds[:-1], points)
    return np.array(topology.sites, np.int32)[chosen]
