"""Time the telco solvers at the paper's size: all 728,931 requests as one slot on `orange`.

    python benchmarks/telco.py optimal      within 0.5% of its bound in 60 s and 4 GiB
    python benchmarks/telco.py generation   a generation of 500 in 12 s, and 1.6 times one worker
    python benchmarks/telco.py race FOLDER  cost against time for all four, in FOLDER/figures

The exit status is 1 on a miss.
"""

import multiprocessing
import sys
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller import schedule
from controller.coordinator import Coordinator
from controller.demand import Demand
from controller.strategies.telco.assignment import Assigner
from controller.strategies.telco.evolution import Rules, evolve
from controller.strategies.telco.instance import Instance
from controller.strategies.telco.problem import PlacementProblem
from controller.strategies.telco.programme import programme
from controller.strategies.telco.solver import greedy, solve
from controller.strategy import Slot
from testbed.report import style
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve

from measuring import peak_gib

STORAGE = (5000, 1000)
BINDING_SESSIONS = 500
"""The network's peak is about 6,300 sessions, or 485 for each repository."""
GENETIC_S, LP_S = 20, 30


def paper_problem(storage: int, sessions: int = 1000) -> PlacementProblem:
    topology = {"name": "orange", "storage": f"{storage} objects", "sessions": sessions}
    job = resolve(Scenario.load({"topology": topology, "trace": {"generator": "vod"}}))
    trace, context = job.experiment.trace, Coordinator(job.experiment, job.contenders[0]).strategy
    # The trace stands in for its own past, from which sessions are turned into requests.
    slot = Slot(*schedule.slots(job.experiment)[0], trace, lambda: Demand.of(trace))
    return Instance(context.context, slot).problem


def optimal() -> bool:
    print("storage  sessions  limits bind            cost           bound     gap  seconds   GiB")
    met = True
    for storage, sessions in [*((room, 1000) for room in STORAGE), (5000, BINDING_SESSIONS)]:
        problem, start = paper_problem(storage, sessions), time.perf_counter()
        found = solve(problem, 0.005)
        seconds, binds = time.perf_counter() - start, Assigner(problem).assign(found.held)[-1]
        print(
            f"{storage:7} {sessions:9} {binds!s:>12} {found.cost:15,.0f} {found.bound:15,.0f} "
            f"{found.gap:7.3%} {seconds:8.1f} {peak_gib():5.2f}",
            flush=True,
        )
        met &= found.gap <= 0.005 and seconds < 60 and peak_gib() < 4
    return met


def generation_s(problem: PlacementProblem, rules: Rules, workers: int, repeats: int) -> float:
    """The median time of the generations that follow the first."""
    with closing(evolve(problem, rules, workers=workers)) as lineage:
        ends = [time.perf_counter() for _ in zip(range(repeats + 1), lineage, strict=False)]
    return float(np.median(np.diff(ends)))


def generation() -> bool:
    problem = paper_problem(5000)
    one_s, two_s = (generation_s(problem, Rules(1), workers, 3) for workers in (1, 2))
    print(f"a generation of 500: {one_s:.2f} s on one worker, {two_s:.2f} s on two")
    print(f"two workers are {one_s / two_s:.2f} times as fast", flush=True)
    small = replace(Rules(1), population=8, demes=2)
    bound_s = generation_s(paper_problem(5000, BINDING_SESSIONS), small, 2, 1)
    print(
        f"with {BINDING_SESSIONS} sessions, a generation of {small.population} takes "
        f"{bound_s:.1f} s on two, so one of 500 about {bound_s * 500 / small.population:.0f} s"
    )
    return two_s <= 12 and one_s / two_s >= 1.6


def plain_lp(problem: PlacementProblem) -> tuple[float | None, float]:
    """The LP's optimum, if HiGHS reaches it in time, and the peak memory."""
    from scipy.optimize import milp

    cost, constraints = programme(problem)
    found = milp(cost, constraints=constraints, bounds=(0, 1), options={"time_limit": LP_S})
    return found.fun if found.success else None, peak_gib()


def race(folder: str) -> bool:
    drawn, panels = style.figure(1, len(STORAGE))
    for axes, storage in zip(panels, STORAGE, strict=True):
        problem, points = paper_problem(storage), {"optimal": [], "greedy": [], "genetic": []}
        start, found = time.perf_counter(), solve(problem, 0.005)
        points["optimal"].append((time.perf_counter() - start, found.cost))
        start, cost = time.perf_counter(), Assigner(problem).assign(greedy(problem)).cost
        points["greedy"].append((time.perf_counter() - start, cost))
        start = time.perf_counter()
        with closing(evolve(problem, Rules(1))) as lineage:
            while time.perf_counter() - start < GENETIC_S:
                cost = next(lineage).costs[0]
                points["genetic"].append((time.perf_counter() - start, cost))
        for series, (name, line) in enumerate(points.items()):
            seconds, costs = np.array(line).T
            axes.plot(seconds, costs / found.bound, label=name, **style.line(series))
            ratios = " to ".join(f"{c / found.bound:.4f}" for c in dict.fromkeys(costs[[0, -1]]))
            print(f"storage {storage}: {name}, {ratios} times the bound by {seconds[-1]:.1f} s")
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            start, pending = time.perf_counter(), pool.apply_async(plain_lp, (problem,))
            # HiGHS looks at its clock only between some of its steps.
            pending.wait(LP_S + 5)
            value, gib = pending.get() if pending.ready() else (None, np.nan)
            seconds = time.perf_counter() - start
        if value is None:
            axes.axvline(seconds, color=style.colour(3), label="HiGHS on the LP: no answer yet")
        else:
            axes.plot(seconds, value / found.bound, label="HiGHS on the LP", **style.line(3))
        print(f"storage {storage}: LP {value} after {seconds:.0f} s, {gib:.1f} GiB", flush=True)
        axes.set(title=f"storage {storage:,}", xlabel="seconds", yscale="log", xlim=(0, None))
    panels[0].set(ylabel="cost / proven lower bound")
    style.legend(drawn)
    style.save(drawn, Path(folder), "telco-race")
    return True


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["optimal"]:
            sys.exit(not optimal())
        case ["generation"]:
            sys.exit(not generation())
        case ["race", folder]:
            sys.exit(not race(folder))
        case _:
            sys.exit(__doc__)
