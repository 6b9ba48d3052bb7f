"""The registry of trace generators."""

from collections.abc import Callable

from topologies.inputs.registry import Registry
from traces.model import Trace

GENERATORS: Registry[Callable[..., Trace]] = Registry("generator", "traces.generators")
"""A generator is `f(topology, rng, *, options) -> Trace`, with its first request at time 0."""
