"""The figures that describe a trace."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from cdnbase.arrays import Floats, Ints
from topologies.model import Topology
from topologies.network_map import Node
from traces.catalogue import build_catalogue, byte_totals, object_sizes
from traces.locality import Locality, measure_locality
from traces.log import Log
from traces.placement import place

_MAX_SITES = 20_000
_WEAK_CORRELATION = 0.4
_SHOWN_REQUESTS = 3
_SHOWN_FIELDS = ("time", "object", "size", "client", "site", "duration", "range_start", "range_end")


def summarise(log: Log, locality: Locality | None) -> dict[str, Any]:
    """What `trace stats --json` prints."""
    notes = list(log.notes)
    catalogue, parts = build_catalogue(log, notes)
    counts, sizes, time_s = request_counts(log), object_sizes(log), log.rows["time"]
    replayed, logged = byte_totals(log, catalogue.size_bytes, parts)
    return {
        "format": ", ".join(log.formats),
        "requests": len(log),
        "objects": len(counts),
        "ignored": log.ignored,
        "malformed": log.malformed,
        "unselected": log.unselected,
        "parts": len(catalogue),
        "clients": len(log.names.get("client", ())),
        "sites": len(log.names.get("site", ())),
        "categories": len(log.names.get("category", ())),
        "first_time_s": time_s[0],
        "span_s": round(time_s[-1] - time_s[0], 6),
        "requested_bytes": replayed,
        "logged_bytes": logged,
        "object_bytes": int(sizes.sum(dtype=float)),
        "size_bytes": {
            "min": int(sizes.min()),
            "median": float(np.median(sizes)),
            "mean": float(sizes.mean()),
            "max": int(sizes.max()),
        },
        "zipf_alpha": fit_zipf(counts)[0],
        "asked_once_share": float((counts == 1).mean()),
        "locality": None if locality is None else _locality_figures(locality),
        "first_requests": _first_requests(log),
        "notes": notes,
    }


def _first_requests(log: Log) -> list[dict[str, Any]]:
    """As they were understood, so that a reader can hold them against the file."""
    first = log.take(slice(_SHOWN_REQUESTS)).spelled_out()
    return first.select(name for name in _SHOWN_FIELDS if name in first).to_dicts()


def request_counts(log: Log) -> Ints:
    """The requests for each object, most first."""
    return np.sort(np.bincount(log.rows["object"].to_numpy()))[::-1]


def fit_zipf(counts: Ints) -> tuple[float | None, int]:
    """The likeliest Zipf exponent of counts in falling order, and how many ranks it was fitted to.

    The tail is left out, because there chance decides the rank: objects need 5 requests, or 2 if
    that leaves fewer than 10. With fewer than 3 objects there is no exponent.
    """
    head = counts[counts >= (5 if (counts >= 5).sum() >= 10 else 2)]
    if len(head) < 3:
        return None, 0
    log_rank = np.log(np.arange(1, len(head) + 1))
    observed = np.average(log_rank, weights=head)
    low, high = 0.0, 20.0
    for _ in range(30):
        alpha = (low + high) / 2
        too_flat = np.average(log_rank, weights=np.exp(-alpha * log_rank)) > observed
        low, high = (alpha, high) if too_flat else (low, alpha)
    return round(alpha, 4), len(head)


def log_locality(log: Log, topology: Topology | None, near_km: float) -> Locality | None:
    """Locality on `topology`, or on the log's own sites. None if requests have no places."""
    rows = log.rows.drop("range_start", "range_end", strict=False)
    if topology is None:
        if not 1 < len(log.names.get("site", ())) <= _MAX_SITES:
            return None
        topology, rows = _own_sites(log), rows.drop_nulls("site")
    elif not ("site" in rows or "client" in rows or ("lat" in rows and "lon" in rows)):
        return None
    trace = place(replace(log, rows=rows), topology, np.random.default_rng(0))
    return measure_locality(trace, topology, near_km)


def _own_sites(log: Log) -> Topology:
    """Each site in the middle of its requests, if they have positions."""
    places = {}
    if "lat" in log.rows and "lon" in log.rows:
        middles = log.rows.group_by("site").agg(pl.median("lat", "lon"))
        places = {site: {"lat": lat, "lon": lon} for site, lat, lon in middles.iter_rows()}
    nodes = (Node(name, **places.get(k, {})) for k, name in enumerate(log.names["site"]))
    return Topology(tuple(nodes), ())


def _locality_figures(locality: Locality) -> dict[str, Any]:
    weak = locality.correlations < _WEAK_CORRELATION
    return {
        "sites": locality.sites,
        "load_skew": locality.load_skew,
        "near_km": locality.near_km,
        "pairs": len(locality.similarities),
        "load_correlation": _spread(locality.correlations),
        "correlation_under_0.4_share": float(weak.mean()) if len(weak) else None,
        "top_20_jaccard": _spread(locality.similarities),
    }


def _spread(values: Floats) -> dict[str, float] | None:
    if not len(values):
        return None
    points = np.percentile(values, [0, 5, 50, 95, 100]).round(4).tolist()
    return dict(zip(("min", "p5", "median", "p95", "max"), points, strict=True))
