"""The paper's experiments on one instance. They need the solvers alone, and no replay."""

from controller.demand import Demand
from controller.strategies.cloud.market import Market
from controller.strategies.cloud.replication import Replicate, exact_replicas, greedy_replicas
from controller.strategies.cloud.reservation import Reservation, reserve
from controller.strategies.cloud.routing import RoutingProblem, exact_routing, greedy_routing, pool
from testbed.scenario.resolve import Job
from testbed.sweeps.measure import Row


def reservations(job: Job) -> list[Row]:
    """S, B, L and their sum, by Algorithm 1 and at the optimum."""
    solvers = {"cloud-greedy": greedy_replicas, "cloud-exact": exact_replicas}
    return [{"strategy": name, **_reserve(job, f).figures()} for name, f in solvers.items()]


def routings(job: Job) -> list[Row]:
    """The second hour's demand, by Algorithm 2 and at the optimum, on the greedy reservation."""
    experiment, rented = job.experiment, _reserve(job, greedy_replicas)
    sites = experiment.topology.sites
    actual = Demand.of(experiment.trace[experiment.first_measured :]).matrix(sites).T
    demand, held, _ = pool(actual, rented.held[rented.pool_of])
    problem = RoutingProblem(demand, held, rented.bandwidth, rented.market.latency_ms[:, sites])
    return [
        {
            "strategy": name,
            "utilisation": routed.load(len(problem.latency))[:-1].sum() / problem.reserved.sum(),
            "latency_ms": routed.total(problem.latency) / problem.demand.sum(),
        }
        for name, solve in (("Algorithm 2", greedy_routing), ("optimum", exact_routing))
        for routed in [solve(*problem)]
    ]


def _reserve(job: Job, replicate: Replicate) -> Reservation:
    experiment = job.experiment
    forecast = Demand.of(experiment.trace[: experiment.first_measured])
    market = Market.of(experiment.topology.routes)
    return reserve(market, experiment.trace.catalogue, forecast, replicate)
