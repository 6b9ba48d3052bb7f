"""Where caches should go and how large each should be, confirmed by simulation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from cdnbase.errors import InputError
from cdnbase.progress import Progress, no_progress
from controller.experiment import Choice, Experiment, StrategyConfig
from controller.strategies.caching import Edge, NoCache
from controller.traits import Traits
from testbed.capacity import site_search as search
from testbed.capacity.offered import as_offered, thin_bin_notes, without_prices
from testbed.capacity.sampling import sampled
from testbed.capacity.site_request import SiteRequest
from testbed.capacity.site_search import Layout
from testbed.report.capacity import write_capacity_report
from testbed.results import folder as files
from testbed.results.billing import billed, monthly_bill
from testbed.results.bins import BILLING_BIN_S
from testbed.results.rates import link_rates
from testbed.results.summary import summarise
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import Job, resolve
from testbed.scenario.support_table import Mode
from testbed.simulation.engine import simulate_one
from topologies.centrality import betweenness
from topologies.graph import link_counts
from topologies.spec import describe

FIGURE_OF = {"cost": "total_cost", "bill": "monthly_bill", "peak": "peak_utilisation"}
"""The figure of summary.json that each objective is."""
_FIGURES = (*FIGURE_OF.values(), "hit_ratio", "byte_hit_ratio", "failed")
_ALWAYS_EXHAUSTIVE = 8
_AFFORDABLE_REQUESTS = 50_000_000
_MOST_EXHAUSTIVE_REQUESTS = 2_000_000_000
_MOST_REQUESTS = 30_000_000_000
"""The work of a search, in requests simulated. This much takes hours."""
_MOST_CANDIDATES = 50
_MOST_PLANNING_S = 120
_SAMPLED_REQUESTS = 30_000
_FINALISTS = 6


@dataclass(frozen=True, eq=False)
class Siting:
    """Where `site` would put caches, and how that choice compares with others."""

    caches: dict[str, str]
    """The chosen sites, with their storage."""
    objective: str
    strategy: str
    budget: str
    search: dict[str, Any]
    """Whether it was `exhaustive`, how many choices it `tried`, and its `method` in words."""
    compared: list[dict[str, Any]]
    """The simulated figures of the choice, of two rules of thumb, and of the map as it is."""
    scenario: Scenario
    """The scenario with the chosen caches."""
    notes: list[str]
    servers: int | None = None
    """Where the sites are PoPs, how many servers share each one's storage."""

    @property
    def table(self) -> pl.DataFrame:
        """`compared`, with a row for each siting."""
        rows = (row | {"caches": ", ".join(row["caches"])} for row in self.compared)
        return pl.DataFrame(rows, infer_schema_length=None)

    def described(self) -> dict[str, Any]:
        """What `site --json` prints."""
        return {"format": 1} | {k: value for k, value in vars(self).items() if k != "scenario"}


def site_caches(
    job: Job,
    request: SiteRequest,
    out: Path | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Siting:
    if out is not None:
        files.check_free(out, force)
    experiment, notes = as_offered(job, Mode.SITE)
    notes += thin_bin_notes(experiment) if request.objective == "peak" else []
    config, modelled = _strategies(job.contenders, experiment, request)
    score = _Scorer(experiment, modelled, request, progress)
    layouts, how = _search(experiment, modelled, request, score, progress)
    rows: dict[str, dict[str, Any]] = {}
    for name, layout in layouts.items():
        progress("confirming by simulation", len(rows), len(layouts))
        rows[name] = _simulated(replace(experiment, topology=request.built(layout)), config)
    figure = FIGURE_OF[request.objective]
    if modelled is not config:
        estimate = score(layouts["chosen"])[1]
        notes.append(
            f"{config.label} plans too slowly for a search, so that assumed plain edge caching, "
            "which gives the choice "
            f"{estimate:.4g}, but simulating {config.label} gives {rows['chosen'][figure]:.4g}; "
            "a better choice may exist"
        )
        how["exhaustive"] = False
        if (best := min(rows, key=lambda n: (rows[n]["failed"], rows[n][figure]))) != "chosen":
            notes.append(f"siting {best} did better in simulation, and is chosen")
            layouts["chosen"], rows["chosen"] = layouts[best], rows[best]
    uncached = replace(config, strategy=Choice("no-cache", NoCache))
    rows["as it is"] = _simulated(experiment, config if experiment.topology.caches else uncached)
    of_objects = [event for event in job.keys["events"] if event.keys() & {"purge", "change"}]
    keys = job.keys | {
        "topology": describe(request.written(layouts["chosen"])),
        "events": of_objects,
    }
    scenario = Scenario(keys, name=f"{job.name}-sited")
    notes += _check_written(scenario, experiment)
    shield = None if request.shield is None else request.topology.names[request.shield]
    notes += [f"the shield {shield} stays as it is, outside the budget"] if shield else []
    if any(node.disk for node in request.topology.nodes):
        notes.append(
            "disks are outside the budget: a site that has a `disk` keeps it if it is chosen, and "
            "other sites get none, which favours the former"
        )
    siting = Siting(
        {name: held for name, held in rows["chosen"]["caches"].items() if name != shield},
        request.objective,
        config.label,
        str(request.budget),
        how,
        [{"siting": name, **row} for name, row in rows.items()],
        scenario,
        notes,
        request.servers,
    )
    if out is not None:
        files.clear(out)
        files.write_text(out / "scenario.yaml", files.as_yaml(keys))
        files.write_json(out / "site.json", siting.described())
        write_capacity_report(out)
    return siting


def _strategies(
    configs: Sequence[StrategyConfig], experiment: Experiment, request: SiteRequest
) -> tuple[StrategyConfig, StrategyConfig]:
    """The first strategy that uses caches, and the one that the search takes it for."""
    edge: Choice[Any] = Choice("edge", Edge)
    usual = replace(configs[0], label="edge", strategy=edge)
    config = next((c for c in configs if c.strategy.target is not NoCache), usual)
    if (request.servers or 1) > 1 and not config.strategy.target.knows_pops:
        raise InputError(
            f"'{config.label}' knows nothing of PoPs, so it cannot be planned for with "
            f"{request.servers} servers in each; use --strategy pops"
        )
    if Traits.of(config.strategy.target).plans:
        sites = request.candidates[: request.caches]
        layout = search.divide(sites, [1] * len(sites), request.budget.amount)
        trial = simulate_one(replace(experiment, topology=request.built(layout)), config)
        if trial.plan_seconds * _tries(experiment, request)[1] > _MOST_PLANNING_S:
            return config, replace(config, strategy=edge)
    return config, config


def _tries(experiment: Experiment, request: SiteRequest) -> tuple[bool, int]:
    """Whether the search can be exhaustive, and about how many layouts it will simulate."""
    candidates, caches = len(request.candidates), request.caches
    setting_up = 20_000 + 400 * len(request.topology.nodes)
    count = search.count_layouts(candidates, caches, request.steps)
    most = _MOST_EXHAUSTIVE_REQUESTS if candidates <= _ALWAYS_EXHAUSTIVE else _AFFORDABLE_REQUESTS
    if count * (len(experiment.trace) + setting_up) <= most:
        return True, count
    listed = 4 * caches if candidates > _MOST_CANDIDATES else candidates
    count = 10 * caches * min(listed, candidates) + caches**2 * request.steps
    if count * (min(len(experiment.trace), 2 * _SAMPLED_REQUESTS) + setting_up) > _MOST_REQUESTS:
        raise InputError(
            f"--caches {caches} in {request.steps:,} steps among {candidates:,} candidates needs "
            f"some {count:,} simulations, which would take hours; choose fewer of any of these"
        )
    return False, count


class _Scorer:
    """A layout's failed requests and objective. Ties go to the layout that loads links least."""

    def __init__(
        self,
        experiment: Experiment,
        config: StrategyConfig,
        request: SiteRequest,
        progress: Progress,
        sample: bool = False,
    ) -> None:
        self._config, self._priced, self._progress = config, request.topology, progress
        self._expected, self._share = _tries(experiment, request)[1], 1.0
        if sample:
            smallest = request.budget._replace(amount=request.step)
            experiment, self._share = sampled(experiment, _SAMPLED_REQUESTS, smallest)
        elif request.objective == "bill":
            timing = replace(experiment.timing, rate_bin_s=BILLING_BIN_S)
            experiment = replace(experiment, timing=timing)
        self.experiment = experiment
        self._request = replace(request, topology=without_prices(request.topology))
        self.scores: dict[Layout, tuple[float, ...]] = {}

    def __call__(self, layout: Layout) -> tuple[float, ...]:
        if layout not in self.scores:
            done = len(self.scores)
            self._progress("simulating choices", done, max(self._expected, done + 1))
            # Rounded, so that the order of a sum breaks no tie.
            self.scores[layout] = tuple(float(f"{x:.10g}") for x in self._score(layout))
        return self.scores[layout]

    def _score(self, layout: Layout) -> tuple[float, float, float]:
        experiment = replace(self.experiment, topology=self._request.built(layout, self._share))
        run = simulate_one(experiment, self._config)
        rates, failed = link_rates(experiment, run), int((run.outcomes.server < 0).sum())
        if self._request.objective == "peak":
            peaks = np.nan_to_num(rates.utilisation).max(axis=1)
            return failed, float(peaks.max()), float(peaks @ peaks)
        cost = float(run.ledger.cost.sum())
        if self._request.objective == "bill":
            cost = monthly_bill(
                self._priced, billed(self._priced, rates.bps[: len(self._priced.arcs)])
            )
        return failed, cost, float(rates.bps.sum())


def _search(
    experiment: Experiment,
    config: StrategyConfig,
    request: SiteRequest,
    score: _Scorer,
    progress: Progress,
) -> tuple[dict[str, Layout], dict[str, Any]]:
    """The choice and the rules of thumb, whose budgets are split with the same care."""
    nodes, caches, budget = request.candidates, request.caches, request.budget.amount
    rules = {}
    for name, weight in (("degree", link_counts), ("betweenness", betweenness)):
        ranked = np.argsort(-np.array(weight(request.topology))[nodes], kind="stable")
        sites = sorted(nodes[position] for position in ranked[:caches])
        rules[f"by {name}"] = search.divide(sites, [1] * caches, budget)
    count = search.count_layouts(len(nodes), caches, request.steps)
    is_exhaustive, rough = _tries(experiment, request)[0], score
    if is_exhaustive:
        finalists = search.exhaustive(nodes, caches, budget, request.steps, score)
        method = (
            f"It tried all {count:,} choices of sites and of splits into {request.steps} parts on "
            "the whole trace, and then finer splits of the best."
        )
    else:
        on = "the whole trace"
        if len(experiment.trace) > 2 * _SAMPLED_REQUESTS:
            rough = _Scorer(experiment, config, request, progress, sample=True)
            on = f"a sample of {len(rough.experiment.trace):,} requests, and the best on the whole"
        finalists = _local_search(request, list(rules.values()), rough)
        method = (
            f"It tried {len(rough.scores):,} of {count:.3g} choices on {on}. "
            "This is a local search, so a better choice may exist."
        )
    finalists = finalists[:_FINALISTS]
    if rough is not score:
        finalists = [min(finalists, key=score)]
    rules = {name: _split(layout, request, rough, score) for name, layout in rules.items()}
    split = [_split(layout, request, rough, score) for layout in finalists]
    chosen = min([*split, *rules.values()], key=score)
    tried = len(rough.scores.keys() | score.scores.keys())
    progress("simulating choices", tried, tried)
    return {"chosen": chosen, **rules}, {
        "exhaustive": is_exhaustive,
        "tried": tried,
        "method": method,
    }


def _local_search(request: SiteRequest, starts: list[Layout], score: _Scorer) -> list[Layout]:
    """The best layout that was met for each set of sites; the best set first."""
    listed = request.candidates
    moves = dict.fromkeys(listed, listed)
    if len(listed) > _MOST_CANDIDATES:
        listed = _promising(request, score.experiment)
        moves = {node: list(listed) for node in moves}
        for node, neighbour in request.topology.arcs:
            if node in moves and neighbour in moves:
                moves[node].append(neighbour)
    first = search.greedy(listed, request.caches, request.budget.amount, score)
    for start in [first, *starts]:
        search.improve(start, request.step, score, moves)
    best: dict[tuple[int, ...], Layout] = {}
    for layout in sorted(score.scores, key=score):
        if sum(amount for _, amount in layout) == request.budget.amount:
            best.setdefault(tuple(site for site, _ in layout), layout)
    return [layout for layout in best.values() if len(layout) == request.caches]


def _promising(request: SiteRequest, experiment: Experiment) -> list[int]:
    """The candidates that would save most if all requests hit, on their path or off it."""
    topology, candidates, routes = request.topology, request.candidates, request.topology.routes
    weights = {
        "cost": [link.cost for link in topology.links],
        "bill": [link.price_per_mbps or 0 for link in topology.links],
        "peak": [1 / (link.rate_bps(0) or np.inf) for link in topology.links],
    }[request.objective]
    distance = np.nan_to_num(routes.along_paths(np.array(weights, float)), posinf=1e30)
    from_origin, hops = distance[topology.origins].min(axis=0), routes.hops[topology.origins].min(0)
    requests = np.bincount(experiment.trace.site, minlength=len(distance))
    savings = (from_origin - distance[candidates]) * requests
    on_path = hops[candidates, None] + routes.hops[candidates] == hops
    count = min(2 * request.caches, len(candidates))
    rows = {*search.shortlist(savings, count), *search.shortlist(savings * on_path, count)}
    return [candidates[row] for row in sorted(rows)]


def _split(layout: Layout, request: SiteRequest, rough: _Scorer, exact: _Scorer) -> Layout:
    """A sample's noise would drown fine steps, and the whole trace affords only a few."""
    if rough is exact:
        return search.refine(layout, request.step, exact)
    layout = min([layout, search.improve(layout, request.step, rough)], key=exact)
    likeliest = sorted(search.shifts(layout, max(request.step // 2, 1)), key=rough)[:_FINALISTS]
    return min([layout, *likeliest], key=exact)


def _simulated(experiment: Experiment, config: StrategyConfig) -> dict[str, Any]:
    summary, topology = summarise(experiment, simulate_one(experiment, config)), experiment.topology
    caches = {}
    for node in (topology.nodes[cache] for cache in topology.caches):
        room, servers = node.storage, len(topology.pops[node.pop]) if node.pop else 1
        total = room._replace(amount=room.amount * servers) if room else "unlimited"
        caches[node.pop or node.name] = str(total)
    return {"caches": caches} | {name: summary[name] for name in _FIGURES}


def _check_written(scenario: Scenario, experiment: Experiment) -> list[str]:
    """A generator may shape its requests by where the caches are."""
    ours, theirs = experiment.trace, resolve(scenario).experiment.trace
    if np.array_equal(ours.site, theirs.site) and np.array_equal(ours.object, theirs.object):
        return []
    return [
        "this trace depends on the map's caches, so the new scenario makes other requests than "
        "were planned for; save the trace with `cdnbed trace generate`, and plan on that file"
    ]
