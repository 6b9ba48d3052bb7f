"""The registry of trace generators."""

from collections.abc import Callable

from cdnbase.registry import Registry
from traces.model import Trace

GENERATORS: Registry[Callable[..., Trace]] = Registry(
    "generator", "traces.generators", reserved=("city", "cloud", "news", "ugc", "vod", "zipf")
)
"""A generator is `f(topology, rng, *, options) -> Trace`, with its first request at time 0."""
