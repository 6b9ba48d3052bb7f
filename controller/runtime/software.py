"""Which process a node is, and what a cache can run whose `software` is not ours."""

from collections.abc import Container

from cdnbase.errors import InputError
from controller.experiment import Experiment, StrategyConfig
from controller.strategy import PushStrategy, Strategy
from nodes.launcher import Program
from nodes.process import NodeProcess
from nodes.program import PROGRAMS, CacheProgram, ProgramConfig
from nodes.program_process import ProgramProcess
from nodes.server import NodeConfig


def programs(experiment: Experiment) -> dict[int, type[CacheProgram]]:
    """The caches that are another program."""
    nodes = experiment.topology.nodes
    theirs = (node for node in experiment.topology.caches if nodes[node].software != "cdnbed")
    return {node: PROGRAMS.get(nodes[node].software) for node in theirs}


def node_process(experiment: Experiment, config: StrategyConfig, spec: NodeConfig) -> Program:
    described = experiment.topology.nodes[spec.node]
    if described.role != "cache" or described.software == "cdnbed":
        return NodeProcess(spec)
    preloaded = _only_pushes(config.strategy.target)
    program_config = ProgramConfig(
        spec.node,
        spec.name,
        spec.addresses,
        tuple(experiment.topology.origins),
        spec.origin,
        None if preloaded else _capacity_bytes(experiment, spec.node),
        preloaded,
        described.config.text if described.config else "",
    )
    kind = PROGRAMS.get(described.software)
    return ProgramProcess(kind, program_config, spec.content, spec.reports)


def check_software(experiment: Experiment, config: StrategyConfig) -> None:
    """Refuse a strategy that needs more of a program than it can do."""
    strategy, policy = config.strategy.target, config.policy
    max_age_s = experiment.freshness.max_age_s if experiment.freshness else float("inf")
    for node, kind in programs(experiment).items():
        capacity = None if _only_pushes(strategy) else _capacity_bytes(experiment, node)
        if _overrides(strategy, "upload") or _overrides(strategy, "index_server"):
            fault = f"takes no uploads and is no index server, as '{config.label}' needs"
        elif _overrides(strategy, "plan") and not _only_pushes(strategy):
            fault = f"would evict the replicas that '{config.label}' pushes beside cached copies"
        elif policy.name != "lru" or any(policy.options.values()):
            fault = f"evicts by its own LRU, so '{config.label}' cannot choose a policy"
        elif max_age_s < float("inf") and not kind.follows_trace_time:
            fault = "ages its copies by the wall clock, so it cannot follow `freshness.max_age`"
        elif capacity is not None and capacity < kind.least_capacity_bytes:
            fault = (
                f"needs {kind.least_capacity_bytes:,} bytes of storage, and has {capacity:,} "
                "after `size_scale`"
            )
        else:
            continue
        raise _refusal(experiment, node, f"{fault}; change that, or its `software`")


def software_warnings(
    experiment: Experiment, config: StrategyConfig, idle: Container[int] = (), dilation: float = 1
) -> list[str]:
    """For a finished run, in which the `idle` nodes got no request."""
    used = {node: kind for node, kind in programs(experiment).items() if node not in idle}
    titles = " and ".join(sorted({kind.title for kind in used.values()}))
    warnings, strategy, nodes = [], config.strategy.target, experiment.topology.nodes
    if used and not _only_pushes(strategy):
        warnings.append(f"the simulator has ideal LRU where this run has {titles}, so they differ")
        if strategy.watches and experiment.timing.pace:
            warnings.append(
                f"the controller learns some 20 ms late of copies in {titles}, so at a fast pace "
                "this strategy overlooks the newest"
            )
    in_real_time = experiment.timing.pace == dilation and not experiment.warmup_s
    if not in_real_time and (files := {file.name for n in used if (file := nodes[n].config)}):
        warnings.append(
            f"if {' or '.join(sorted(files))} sets a lifetime, it runs by the wall clock; for "
            "that to be trace time, use pace 1x and dilation 1, without a warm-up"
        )
    return warnings


def _only_pushes(strategy: type[Strategy]) -> bool:
    fills = strategy.warms_up or _overrides(strategy, "on_served")
    return issubclass(strategy, PushStrategy) and not fills


def _overrides(strategy: type[Strategy], method: str) -> bool:
    return getattr(strategy, method, None) is not getattr(Strategy, method, None)


def _capacity_bytes(experiment: Experiment, node: int) -> int | None:
    described, sizes = experiment.topology.nodes[node], experiment.trace.catalogue.size_bytes
    if described.storage is None:
        return None
    amount, in_bytes = described.storage
    if not in_bytes and sizes.min() != sizes.max():
        fault = "counts bytes, and the objects differ in size"
        raise _refusal(experiment, node, f"{fault}; give its storage as a size, such as 64MiB")
    return max(round(amount * (1 if in_bytes else int(sizes[0])) * experiment.size_scale), 1)


def _refusal(experiment: Experiment, node: int, text: str) -> InputError:
    described = experiment.topology.nodes[node]
    return InputError(
        f"'{described.name}' is {PROGRAMS.get(described.software).title}, which {text}"
    )
