"""Hears of every change to a host's queueing disciplines, as `tc monitor` does."""

import errno
import socket

from nodes import netns

_RTMGRP_TC = 8
"""From linux/rtnetlink.h."""


class QdiscMonitor:
    """The kernel queues a notification before the change returns, so nobody has to be waiting."""

    def __init__(self, host_pid: int) -> None:
        with netns.inside(host_pid):
            self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._socket.bind((0, _RTMGRP_TC))

    def take_changed(self) -> bool:
        """Whether anything has changed since the last call."""
        changed = False
        while True:
            try:
                self._socket.recv(1, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return changed
            except OSError as error:
                # More notifications came than the socket holds.
                if error.errno != errno.ENOBUFS:
                    raise
            changed = True
