"""What a policy that reads the future is told."""

from collections.abc import Mapping

import numpy as np

from cdnbase.errors import InputError
from controller.coordinator import Coordinator
from nodes.store import Store


def show_the_future(coordinator: Coordinator, stores: Mapping[int, Store]) -> None:
    """Tell each cache's policy what it will be asked for."""
    experiment, config = coordinator.experiment, coordinator.config
    nodes, trace, name = experiment.topology.nodes, experiment.trace, config.policy.name
    if (
        config.strategy.name != "edge"
        or coordinator.router.constrained
        or any(node.client_storage for node in nodes)
    ):
        raise InputError(
            f"'{config.label}': policy {name} must know each cache's requests ahead, so it "
            "needs the strategy edge, without events, `freshness`, `sessions`, `service` or "
            "`client_storage`"
        )
    if np.ptp(trace.catalogue.size_bytes) and any(n.storage and n.storage.in_bytes for n in nodes):
        coordinator.warn(f"{name} is no bound where objects differ in size and caches count bytes")
    homes = coordinator.directory.homes(experiment.sites)[trace.site]
    for node, store in stores.items():
        store.policy.foresee(trace.object[homes == node].tolist())
