"""A cache, an origin and a client process on loopback."""

import asyncio
import functools
import socket
from contextlib import asynccontextmanager
from types import SimpleNamespace

import aiohttp
import uvloop

from cdnbase.units import Capacity
from nodes.channel import Channel
from nodes.client import ClientProcess, ClientSpec, Site
from nodes.content import Content
from nodes.policy import POLICIES
from nodes.process import NodeProcess
from nodes.server import NodeConfig
from nodes.store import StoreSpec

CONTENT = Content(largest_bytes=2**24)
ADDRESSES = {0: "127.0.0.1", 1: "127.0.0.2"}


def body(key, size, version=0):
    return CONTENT.read(key, size, 0, size, version)


def in_loop(test):
    @functools.wraps(test)
    def run(**arguments):
        uvloop.run(asyncio.wait_for(test(**arguments), 30))

    return run


@asynccontextmanager
async def nodes(fake_origin=None, capacity=2**23, freshness=None):
    """The cache is node 1. `fake_origin` is a stream handler that takes node 0's place."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    store = StoreSpec(Capacity(capacity, True), POLICIES.get("lru"))
    programs = {
        "cache": NodeProcess(
            NodeConfig(
                1, 'Zürich, "east"', ADDRESSES, CONTENT, store, 0, port=port, freshness=freshness
            )
        ),
        "client": ClientProcess(
            ClientSpec(
                {1: Site(None, None), 2: Site(None, None, store)}, ADDRESSES, CONTENT, port=port
            )
        ),
    }
    if fake_origin:
        await asyncio.start_server(fake_origin, ADDRESSES[0], port)
    else:
        programs["origin"] = NodeProcess(
            NodeConfig(0, "origin", ADDRESSES, CONTENT, port=port, freshness=freshness)
        )
    receipts, tasks = asyncio.Queue(), []
    net = SimpleNamespace(port=port, receipts=receipts, on_done=lambda *r: receipts.put_nowait(r))
    for name, program in programs.items():
        ours, theirs = socket.socketpair()
        tasks.append(asyncio.create_task(program.run(theirs)))
        setattr(net, name, channel := Channel(net))
        await channel.open(ours)
        await channel.call("ping")
    async with aiohttp.ClientSession(f"http://{ADDRESSES[1]}:{port}") as net.http:
        yield net
    assert not any(task.done() for task in tasks)


async def get(net, path, method="GET", **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    async with net.http.request(method, path, headers=headers) as response:
        return response.status, response.headers, await response.read()


def plain_get(key, size, more=""):
    return f"GET /o/{key}/{size} HTTP/1.1\r\nHost: cache\r\n{more}\r\n".encode()


async def next_answer(reader):
    status, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
    headers = dict(line.split(": ", 1) for line in lines if "Date: " not in line)
    return status, headers, await reader.readexactly(int(headers["Content-Length"]))
