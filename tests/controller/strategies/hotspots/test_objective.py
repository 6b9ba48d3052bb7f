import numpy as np
import pytest
from ortools.linear_solver.pywraplp import Solver

from cdnbase.errors import InputError
from controller.strategies.hotspots import relaxation
from controller.strategies.hotspots.ascent import minimise
from controller.strategies.hotspots.assignment import savings_km
from controller.strategies.hotspots.balancing import balance, surplus
from controller.strategies.hotspots.problem import Replicas
from controller.strategies.hotspots.relaxation import relax_and_round
from controller.strategies.hotspots.replication import aggregate


def optimum(problem, replica_km, whole):
    """HotspotProblem (U) as printed, through another solver."""
    solver = Solver.CreateSolver("SCIP" if whole else "GLOP")
    hotspots, videos = range(problem.hotspots), range(len(problem.size_bytes))
    y = [[solver.Var(0, 1, whole, "") for _ in videos] for _ in hotspots]
    x = [[solver.NumVar(0, count, "") for _ in hotspots] for count in problem.count]
    total = replica_km * sum(map(sum, y))
    for row, at, video, count in zip(x, problem.hotspot, problem.video, problem.count, strict=True):
        solver.Add(sum(row) <= count)
        total += 20 * (float(count) - sum(row))
        for j in hotspots:
            solver.Add(row[j] <= y[j][video] * float(count))
            total += row[j] * float(problem.distance_km[at, j])
    for j in hotspots:
        solver.Add(sum(row[j] for row in x) <= problem.service[j])
        solver.Add(sum(y[j]) <= problem.storage[j])
    solver.Minimize(total)
    assert solver.Solve() == Solver.OPTIMAL
    return solver.Objective().Value()


def test_the_bound_is_the_relaxation_and_the_optimum_lies_between_it_and_both_solvers(
    random_problem,
):
    for seed in range(5):
        problem = random_problem(seed, hotspots=5, videos=5)
        saved_km, best = savings_km(problem, None), optimum(problem, 20, whole=True)
        rounded, bound = relax_and_round(problem, saved_km, 20, 60)
        assert bound == pytest.approx(optimum(problem, 20, whole=False))
        found = [problem.objective_km(s, 20) for s in (rounded, minimise(problem, saved_km, 20))]
        assert bound - 1e-6 <= best <= min(found) * (1 + 1e-4)


@pytest.mark.parametrize("storage", [3, 20])
def test_both_solvers_come_near_the_bound_with_scarce_and_ample_storage(problem_of, storage):
    rng = np.random.default_rng(1)
    counts = rng.poisson(rng.lognormal(2.3, 0.7, (12, 1)) / np.arange(1, 61))
    problem = problem_of(counts, rng.uniform(0, 10, (12, 2)), counts.sum() // 11, storage)
    saved_km = savings_km(problem, None)
    rounded, bound = relax_and_round(problem, saved_km, 20, 60)
    for solution in (rounded, minimise(problem, saved_km, 20)):
        assert problem.objective_km(solution, 20) < 1.12 * bound


def test_joint_beats_rbcaer_within_the_same_radius(random_problem):
    for seed in range(10):
        problem = random_problem(seed, hotspots=15, videos=20)
        flows = balance(surplus(problem), problem.distance_km, [0.5, 1, 1.5], 1.5, None)
        joint = minimise(problem, savings_km(problem, 1.5), 20)
        rbcaer = aggregate(problem, flows, np.inf)
        assert problem.objective_km(joint, 20) < problem.objective_km(rbcaer, 20)


@pytest.mark.parametrize("solve", [minimise, lambda *given: relax_and_round(*given, 60)[0]])
def test_a_replica_is_shared_where_that_pays_and_an_old_one_is_reused(problem_of, solve):
    fresh = problem_of([[3, 1], [2, 0]], [0, 1], service=9)
    solution = solve(fresh, savings_km(fresh, None), 25)
    assert [column.tolist() for column in solution.replicas] == [[0], [0]]
    assert fresh.objective_km(solution, 25) == 25 + 2 * 1 + 20
    later = problem_of([[3, 1], [2, 0]], [0, 1], 9, held=Replicas(np.array([1]), np.array([0])))
    assert later.objective_km(solve(later, savings_km(later, None), 25), 25) == 3 * 1 + 20


def test_a_relaxation_that_is_too_large_names_the_way_out(random_problem, monkeypatch):
    monkeypatch.setattr(relaxation, "MOST_PAIRS", 10)
    problem = random_problem(1)
    with pytest.raises(InputError, match="set `radius_km`"):
        relax_and_round(problem, savings_km(problem, None), 20, 60)
