"""Writes the frames of one link to a pcap file.

tcpdump cannot run in a user namespace, where it fails to drop its privileges.
"""

import os
import re
import socket
import struct
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from cdnbase.errors import InputError, suggest
from nodes import netns
from testbed.emulation.hosts import arc_interface
from testbed.emulation.network import Network
from topologies.model import Topology

# From linux/if_ether.h, asm/socket.h and linux/if_packet.h.
_ETH_P_ALL, _SO_TIMESTAMP, _SO_RCVBUFFORCE, _SOL_PACKET, _PACKET_STATISTICS = 3, 29, 33, 263, 6
_SNAP_BYTES = 2**17
_PCAP_HEAD = struct.pack("=IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _SNAP_BYTES, 1)


def find_link(topology: Topology, text: str) -> tuple[int, str]:
    """The arc that `A,B` names (`A-B` and `A:B` do too), and a safe file name for its capture."""
    ends = [(topology.names[a], topology.names[b]) for a, b in topology.arcs]
    for separator in ",-:":
        for arc, names in enumerate(ends):
            if separator.join(names) == text:
                return arc, "-".join(re.sub(r"\W", "_", name)[:40] for name in names) + ".pcap"
    hint = suggest(text, map(",".join, ends[::2]))
    raise InputError(f"--pcap {text}: there is no such link. {hint}")


class Capture:
    """Both directions, as the interface that the arc leaves from sees them."""

    def __init__(self, network: Network, arc: int, path: Path) -> None:
        self._path = path
        self._fault = ""
        self._stopping = threading.Event()
        with netns.inside(network.hosts.pids[network.routes.topology.arcs[arc][0]]):
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**26)
        with suppress(PermissionError):
            self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 2**26)
        self._socket.bind((arc_interface(arc), _ETH_P_ALL))
        self._socket.settimeout(0.1)
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    def stop(self) -> str:
        """Returns why the file is incomplete, if writing it failed."""
        self._stopping.set()
        self._thread.join(10)
        counts = self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)
        if (missed := struct.unpack("II", counts)[1]) and not self._fault:
            print(f"{self._path} lacks {missed:,} frames that came too fast", file=sys.stderr)
        return self._fault

    def _write(self) -> None:
        frames, whole_bytes = -1, 0
        try:
            with self._path.open("wb", buffering=0) as file:
                for record in self._records():
                    rest = memoryview(record)
                    while rest:
                        rest = rest[file.write(rest) :]
                    frames, whole_bytes = frames + 1, whole_bytes + len(record)
        except OSError as error:
            self._fault = f"{self._path} ends after {max(frames, 0):,} frames: {error.strerror}"
            # Half a frame would make readers call the whole file damaged.
            with suppress(OSError):
                os.truncate(self._path, whole_bytes)

    def _records(self) -> Iterator[bytes]:
        yield _PCAP_HEAD
        while True:
            try:
                frame, stamps, _, _ = self._socket.recvmsg(_SNAP_BYTES, 64)
            except TimeoutError:
                if self._stopping.is_set():
                    return
                continue
            seconds, microseconds = struct.unpack("ll", stamps[0][2])
            yield struct.pack("=IIII", seconds, microseconds, len(frame), len(frame)) + frame
