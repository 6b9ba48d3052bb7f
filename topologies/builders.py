"""The registry of topologies that are built from parameters."""

from collections.abc import Callable

from cdnbase.registry import Registry
from topologies.model import Topology

TOPOLOGIES: Registry[Callable[..., Topology]] = Registry(
    "topology", "topologies.builtin", reserved=("beijing", "china", "cloud", "isp-tiers", "orange")
)
"""A builder is `f(rng, *, options) -> Topology`. Its keyword-only parameters are scenario keys."""
