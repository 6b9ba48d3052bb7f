"""Step into a host's network namespace. A socket or device made there stays there."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_CLONE_NEWNET, _CLONE_NEWNS = 0x40000000, 0x00020000
_LIBC = ctypes.CDLL(None, use_errno=True)


def enter(host_pid: int) -> None:
    """Move this thread to the network namespace of a process."""
    namespace = os.open(f"/proc/{host_pid}/ns/net", os.O_RDONLY)
    try:
        _set_namespace(namespace)
    finally:
        os.close(namespace)


@contextmanager
def inside(host_pid: int | None) -> Iterator[None]:
    """Run the block in the network namespace of a process; with None, where we are."""
    if host_pid is None:
        yield
        return
    home = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
    try:
        enter(host_pid)
        yield
    finally:
        _set_namespace(home)
        os.close(home)


def mount_private_tmpfs(folder: Path) -> None:
    """Cover a folder for this process and its children. For use inside the sandbox only, whose
    mounts do not propagate."""
    if _LIBC.unshare(_CLONE_NEWNS) or _LIBC.mount(b"tmpfs", bytes(folder), b"tmpfs", 0, None):
        raise OSError(ctypes.get_errno(), f"mount: {os.strerror(ctypes.get_errno())}")


def _set_namespace(descriptor: int) -> None:
    # os.setns needs Python 3.12.
    if _LIBC.setns(descriptor, _CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), f"setns: {os.strerror(ctypes.get_errno())}")
