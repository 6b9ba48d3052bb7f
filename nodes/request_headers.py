"""Reads what a request's headers ask of a node."""

import math
import socket
import struct
from collections.abc import Mapping
from typing import NamedTuple

from aiohttp import web

from nodes.body import Body
from nodes.freshness import finite
from nodes.peers import RequestContext
from nodes.protocol import OUTSIDE, Chain, Purpose, parse_chain

_SO_MAX_PACING_RATE = 47


class RefusalError(Exception):
    """A request that the node will not serve: its status and the cause."""


class Directives(NamedTuple):
    """A request's `Cache-Control` (RFC 9111, section 5.2.1)."""

    max_age_s: float = math.inf
    """Only a younger copy will do. For `no-cache` it is 0."""
    min_fresh_s: float = 0.0
    no_store: bool = False
    only_if_cached: bool = False

    def accept(self, copy: Body, now_s: float) -> bool:
        fresh = now_s + self.min_fresh_s < copy.fresh_until_s
        return fresh and copy.validity.age_s(now_s) < self.max_age_s

    def header(self) -> str:
        """The line that makes the caches upstream as strict."""
        parts = ["no-store"] * self.no_store
        if self.max_age_s < math.inf:
            parts.append(f"max-age={self.max_age_s:.0f}" if self.max_age_s else "no-cache")
        if self.min_fresh_s:
            parts.append(f"min-fresh={self.min_fresh_s:.0f}")
        return f"Cache-Control: {', '.join(parts)}\r\n" if parts else ""


_USUAL = Directives()


def directives(request: web.BaseRequest) -> Directives:
    """Those that are unknown or malformed are ignored."""
    lines = request.headers.getall("Cache-Control", None)
    if lines is None:
        return Directives(0) if request.headers.get("Pragma") == "no-cache" else _USUAL
    pairs = (part.strip().lower().partition("=") for part in ",".join(lines).split(","))
    given = {name: value.strip('"') for name, _, value in pairs}
    seconds = {name: int(value) for name, value in given.items() if _is_number(value)}
    return Directives(
        0 if "no-cache" in given else seconds.get("max-age", math.inf),
        seconds.get("min-fresh", 0),
        "no-store" in given,
        "only-if-cached" in given,
    )


def context(headers: Mapping[str, str], key: int, size_bytes: int, now_s: float) -> RequestContext:
    """A request without a tag comes from outside the run, at `now_s`."""
    tag = headers.get("Cdn-Tag")
    if tag is None:
        return RequestContext(key, size_bytes, OUTSIDE, now_s)
    purpose = Purpose.PUSH if "Cdn-Push" in headers else Purpose.DELIVERY
    position, _, time_s = tag.partition(" ")
    try:
        return RequestContext(key, size_bytes, int(position[:18]), finite(time_s), purpose)
    except ValueError:
        raise RefusalError(400, "Cdn-Tag must be a position and a time") from None


def chain(node: int, known: Mapping[int, str], text: str) -> Chain:
    """The value of `Cdn-Chain` at a node that may talk only to the `known` ones."""
    try:
        hops = parse_chain(text)
    except ValueError as error:
        raise RefusalError(400, str(error)) from None
    visited = {hop.node for hop in hops}
    if len(visited) < len(hops):
        raise RefusalError(508, "the chain visits a node twice")
    if not visited <= known.keys():
        raise RefusalError(403, "the chain names a node that is no cache or origin here")
    if hops[0].node != node:
        raise RefusalError(421, "the chain starts at another node")
    return hops


def whole_number(request: web.BaseRequest, name: str) -> int:
    """The value of a header, or 0 without it."""
    if not _is_number(text := request.headers.get(name, "0")):
        raise RefusalError(400, f"{name} must be a whole number")
    return int(text)


def cap_rate(request: web.BaseRequest) -> None:
    """The kernel paces the connection, which carries only pushes."""
    rate_bps = whole_number(request, "Cdn-Rate")
    if sock := request.get_extra_info("socket"):
        bytes_per_s = max(rate_bps // 8, 1) if rate_bps else 2**64 - 1
        sock.setsockopt(socket.SOL_SOCKET, _SO_MAX_PACING_RATE, struct.pack("Q", bytes_per_s))


def _is_number(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) <= 18
