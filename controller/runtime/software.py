"""What a cache with `software: nginx` can run, and how large its cache is."""

from cdnbase.errors import InputError
from controller.experiment import Experiment, StrategyConfig

_STRATEGIES = ("no-cache", "edge", "lce")


def nginx_nodes(experiment: Experiment) -> list[int]:
    nodes = experiment.topology.nodes
    return [node for node in experiment.topology.caches if nodes[node].software == "nginx"]


def check_nginx(experiment: Experiment, config: StrategyConfig) -> None:
    """nginx takes no orders and reports nothing, so the controller cannot steer it."""
    nodes, policy = experiment.topology.nodes, config.policy
    timed = experiment.trace.duration_s is not None
    for node in nginx_nodes(experiment):
        nginx_capacity_bytes(experiment, node)
        if config.strategy.name not in _STRATEGIES:
            fault = f"runs only {', '.join(_STRATEGIES)}, not '{config.strategy.name}'"
        elif policy.name != "lru" or any(policy.options.values()):
            fault = f"evicts by its own LRU, so '{config.label}' cannot choose a policy"
        elif experiment.events:
            fault = "cannot take part in events"
        elif any(n.service is not None or (timed and n.sessions is not None) for n in nodes):
            fault = "cannot run where caches have `sessions` or `service` limits"
        else:
            continue
        raise InputError(
            f"'{nodes[node].name}' is nginx, which {fault}; change that, or its `software`"
        )


def nginx_capacity_bytes(experiment: Experiment, node: int) -> int | None:
    described, sizes = experiment.topology.nodes[node], experiment.trace.catalogue.size_bytes
    if described.storage is None:
        return None
    amount, in_bytes = described.storage
    if not in_bytes and sizes.min() != sizes.max():
        raise InputError(
            f"'{described.name}' is nginx, which counts bytes, and the objects differ in size; "
            "give its storage as a size, such as 64MiB"
        )
    return max(round(amount * (1 if in_bytes else int(sizes[0])) * experiment.size_scale), 1)
