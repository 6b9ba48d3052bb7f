"""The figures of `trace stats`, as people read them."""

from datetime import UTC, datetime, timedelta
from typing import Any

from cdnbase.units import approximate_size as size


def in_words(figures: dict[str, Any], near_km: float) -> list[tuple[str, str]]:
    rows = [("format", figures["format"])]
    rows += [(key, f"{figures[key]:,}") for key in ("requests", "objects", "ignored", "malformed")]
    optional = ("unselected", "clients", "sites", "categories")
    rows += [(key, f"{figures[key]:,}") for key in optional if figures[key]]
    span = str(timedelta(seconds=round(min(figures["span_s"], 1e13))))
    if 3e8 < figures["first_time_s"] < 5e9:
        span += (
            f" from {datetime.fromtimestamp(figures['first_time_s'], UTC):%Y-%m-%d %H:%M:%S} UTC"
        )
    rows += [
        ("span", span),
        ("bytes requested", size(figures["requested_bytes"])),
        ("bytes in objects", size(figures["object_bytes"])),
        ("object size", ", ".join(f"{k} {size(v)}" for k, v in figures["size_bytes"].items())),
        ("Zipf exponent", _number(figures["zipf_alpha"])),
        ("asked for once", f"{figures['asked_once_share']:.1%} of objects"),
    ]
    if locality := figures["locality"]:
        near = f"within {near_km:g} km"
        pairs = near if locality["near_km"] else f"at any distance; none is known to be {near}"
        weak = locality["correlation_under_0.4_share"]
        skew = f"99th percentile over median of {locality['sites']:,} sites"
        rows += [
            ("load skew", f"{_number(locality['load_skew'])} ({skew})"),
            ("pairs of sites", f"{locality['pairs']:,} {pairs}"),
            (
                "load correlation",
                _spread(locality["load_correlation"])
                + ("" if weak is None else f"; {weak:.0%} of pairs under 0.4"),
            ),
            ("top-20% Jaccard", _spread(locality["top_20_jaccard"])),
        ]
    for k, request in enumerate(figures["first_requests"]):
        rows.append(("" if k else "first requests", _request(**request)))
    return rows + [("note", note) for note in figures["notes"]]


def _request(time: float, object: str, **fields: Any) -> str:
    when = f"{time:g} s"
    if 3e8 < time < 5e9:
        when = f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S.%f}"[:-3].removesuffix(".000")
    known = (f"{field} {value!s:.60}" for field, value in fields.items() if value is not None)
    return "  ".join([when, f"{object:.100}", *known])


def _number(value: float | None) -> str:
    return "too little data" if value is None else f"{value:.2f}"


def _spread(points: dict[str, float] | None) -> str:
    if points is None:
        return _number(None)
    return ", ".join(f"{key} {points[key]:.2f}" for key in ("p5", "median", "p95"))
