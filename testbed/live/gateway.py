"""Lets plain HTTP clients fetch objects by name, through the strategy, from any host."""

import asyncio
import mimetypes
import socket
from functools import partial
from time import monotonic
from urllib.parse import quote, unquote

from aiohttp import web

from nodes import netns, responses
from nodes.connection import TransferError
from nodes.peers import Peers, RequestContext
from testbed.emulation.session import Session
from traces.model import Request

_LISTED = 1000


class Gateway:
    """Listens on 127.0.0.1:80 in every host. A request there starts at that host's site."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._catalogue = session.experiment.trace.catalogue
        self._keys = {name: key for key, name in enumerate(self._catalogue.names)}
        self._peers: list[Peers] = []
        self._started = monotonic()

    async def start(self) -> None:
        network, topology = self._session.network, self._session.experiment.topology
        servers = {node: network.addresses[node] for node in topology.caches + topology.origins}
        for site, pid in enumerate(network.hosts.pids):
            self._peers.append(Peers(site, servers, pid))
            with netns.inside(pid):
                listener = socket.create_server(("127.0.0.1", 80), backlog=1024)
            http = web.Server(partial(self._handle, site), access_log=None)
            await asyncio.get_running_loop().create_server(http, sock=listener)

    def drop_logs(self) -> None:
        for peers in self._peers:
            peers.take_log()

    async def _handle(self, site: int, request: web.BaseRequest) -> web.StreamResponse:
        if request.method not in ("GET", "HEAD"):
            return responses.refuse(405, "objects take GET and HEAD")
        key = self._find(request.raw_path)
        if key is None and request.raw_path == "/":
            names = self._catalogue.names
            listed = (url_path(names[key]) for key in range(min(len(names), _LISTED)))
            return web.Response(text="".join(f"{path}\n" for path in listed))
        if key is None:
            return responses.refuse(404, "there is no such object; GET / lists some")
        session = self._session
        time_s = session.experiment.warmup_s + monotonic() - self._started
        context = RequestContext(key, int(self._catalogue.size_bytes[key]), 0, time_s)
        kind = mimetypes.guess_type(self._catalogue.names[key])[0] or "application/octet-stream"
        try:
            if not (chain := session.coordinator.router.route(Request(time_s, site, key))):
                return responses.refuse(503, "no copy can be reached")
            answer = await self._peers[site].fetch(
                chain, context, request.method, responses.conditions(request)
            )
        except TransferError as error:
            return responses.refuse(502, str(error))
        headers = {"Content-Type": kind} if answer.status < 400 else {}
        if status := answer.header(b"cache-status"):
            headers["Cache-Status"] = status
        return await responses.relay(request, answer, headers)

    def _find(self, target: str) -> int | None:
        """Names in traces come with or without a slash, escapes and a query."""
        for text in (target, target.partition("?")[0]):
            for path in (unquote(text, errors="surrogateescape"), text):
                for name in (path, path[1:]):
                    if name in self._keys:
                        return self._keys[name]
        return None


def url_path(name: str) -> str:
    return "/" + quote(name.removeprefix("/"), errors="surrogateescape")
