"""How much more memory this process may really use, so that work which cannot fit never starts."""

import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from cdnbase.errors import MachineError
from cdnbase.units import approximate_size

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
# For cgroup v2 and v1: the folder, the limit, the use, and the part of it that is only page cache.
_CGROUP_FILES = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}
_ALWAYS_FITS_BYTES = 2**26


def require_memory(needed_bytes: float, what: str, lower: str) -> None:
    """Refuse `what` unless it fits. `lower` names the keys that make it smaller."""
    if needed_bytes < _ALWAYS_FITS_BYTES:
        return
    usable, bound = usable_memory()
    if needed_bytes > usable:
        raise MachineError(
            f"{what} needs about {approximate_size(needed_bytes)} of memory, and {bound} leaves "
            f"{approximate_size(usable)}; lower {lower}"
        )


def usable_memory() -> tuple[int, str]:
    """The bytes that are left under the tightest bound, and a name for that bound."""
    import psutil

    used = psutil.Process().memory_info()
    bounds = [(psutil.virtual_memory().available, "this machine")]
    for kind, taken, name in (
        (resource.RLIMIT_AS, used.vms, "the limit on address space (ulimit -v)"),
        (resource.RLIMIT_DATA, getattr(used, "data", 0), "the limit on data (ulimit -d)"),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            bounds.append((limit - taken, name))
    bounds += [(left, "the control group's limit") for left in _left_in_cgroups()]
    left, name = min(bounds)
    return max(left, 0), name


def _left_in_cgroups() -> Iterator[int]:
    """A group is bound by its own limit and by that of each group above it."""
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else ():
        _, controllers, path = line.split(":", 2)
        if controllers not in _CGROUP_FILES:
            continue
        mount, limit, use, cache = _CGROUP_FILES[controllers]
        group = Path(path.lstrip("/"))
        for folder in (_CGROUPS / mount / above for above in (group, *group.parents)):
            with suppress(OSError, ValueError):  # No such group here, or a limit of "max".
                left = int((folder / limit).read_text()) - int((folder / use).read_text())
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield left + int(counts.get(cache, 0))
