from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from controller.strategies.hotspots.balancing import (
    Flows,
    GuideNodes,
    balance,
    balance_once,
    surplus,
)
from controller.strategies.hotspots.clusters import content_clusters, content_distances
from controller.strategies.hotspots.problem import Replicas
from controller.strategies.hotspots.replication import aggregate, scatter


def pairs(replicas):
    return set(zip(replicas.hotspot.tolist(), replicas.video.tolist(), strict=True))


def moved(flows):
    return {(a, b): amount for a, b, amount in zip(*(c.tolist() for c in flows), strict=True)}


def paper_graph(over, metres, theta, guides):
    """Figure 4, node by node. Returns it with the cost of a request from i to j."""
    graph, cost = nx.DiGraph(), {}
    graph.add_nodes_from(["source", "sink"])
    for i, amount in enumerate(over):
        graph.add_edge(*(("source", i) if amount > 0 else (i, "sink")), capacity=abs(amount))
    for j in np.flatnonzero(np.array(over) < 0):
        senders = [i for i, amount in enumerate(over) if amount > 0 and metres[i, j] < theta]
        room = {i: min(over[i], -over[j]) for i in senders}
        for k in {guides.cluster[i] for i in senders} if guides else [None]:
            group = [i for i in senders if not guides or guides.cluster[i] == k]
            offered = sum(room[i] for i in group)
            if guides and (offered >= -over[j] / 2 or guides.cluster[j] == k):
                total = offered if guides.cost == "capacity" else metres[group, j].sum()
                # 2520 is a multiple of every group's size, and networkx needs whole costs.
                mean = int(total) * 2520 // len(group)
                graph.add_edge(f"{k} at {j}", j, capacity=min(offered, -over[j]), weight=mean)
                graph.add_edges_from((i, f"{k} at {j}", {"capacity": room[i]}) for i in group)
                cost |= {(i, j): mean for i in group}
            else:
                for i in group:
                    cost[i, j] = int(metres[i, j]) * 2520
                    graph.add_edge(i, j, capacity=room[i], weight=cost[i, j])
    return graph, cost


@pytest.mark.parametrize("guide_cost", [None, "distance", "capacity"])
def test_flows_are_as_large_and_as_cheap_as_those_of_networkx(guide_cost):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        over, metres = rng.integers(-25, 15, 10), rng.integers(1, 60, (10, 10)).astype(float)
        guides = guide_cost and GuideNodes(rng.integers(3, size=10), guide_cost)
        graph, cost = paper_graph(over.tolist(), metres, 35, guides)
        best = nx.max_flow_min_cost(graph, "source", "sink")
        ours = moved(balance_once(over, metres, 35, guides))
        assert sum(ours.values()) == sum(best["source"].values())
        assert sum(cost[edge] * n for edge, n in ours.items()) == nx.cost_of_flow(graph, best)


def test_a_guide_node_saves_a_replica(problem_of):
    # Hotspot 0 is idle. 1 and 2 overflow with video 0, and 3, nearer than 2, with video 1.
    counts = [[0, 0], [15, 0], [15, 0], [0, 15]]
    problem = problem_of(counts, [0, 0.1, 0.45, -0.3], service=10)
    cluster = content_clusters(problem)
    assert cluster[1] == cluster[2] != cluster[3]
    flows = [
        balance(surplus(problem), problem.distance_km, [0.5], 0.5, guides)
        for guides in (None, GuideNodes(cluster))
    ]
    assert [moved(f) for f in flows] == [{(1, 0): 5, (3, 0): 5}, {(1, 0): 5, (2, 0): 5}]
    plain, guided = (aggregate(problem, f, np.inf) for f in flows)
    assert plain.assignment.amount.sum() == guided.assignment.amount.sum() == 40
    assert pairs(guided.replicas) == {(0, 0), (1, 0), (2, 0), (3, 1)}
    assert pairs(plain.replicas) == pairs(guided.replicas) | {(0, 1)}


def test_an_early_pass_uses_up_spare_service_and_is_not_undone():
    over, places = np.array([5, -5, 5, -5]), np.array([0, 0.4, 1.4, -1.2])
    km = np.abs(places[:, None] - places)
    assert moved(balance(over, km, [0.5, 1.0, 1.5], 1.5, None)) == {(0, 1): 5}
    assert moved(balance(over, km, [1.5], 1.5, None)) == {(0, 3): 5, (2, 1): 5}


def test_the_residual_pass_reaches_the_upper_theta_and_no_further():
    over, places = np.array([9, -2, -3, -4]), np.array([0, 0.3, 1.4, 1.6])
    flows = balance(over, np.abs(places[:, None] - places), [0.5, 1.2], 1.5, None)
    assert moved(flows) == {(0, 1): 2, (0, 2): 3}


def test_content_distance_is_one_minus_jaccard_of_the_top_fifths(problem_of):
    rng = np.random.default_rng(1)
    counts = rng.poisson(40 / np.arange(1, 121) ** 1.3 * rng.exponential(1, (110, 120)))
    problem = problem_of(counts, np.zeros(110), service=1)
    tops = [
        set(np.argsort(-row, kind="stable")[: -(-np.count_nonzero(row) // 5)]) for row in counts
    ]
    expected = np.array([[1 - len(a & b) / len(a | b) for b in tops] for a in tops])
    assert content_distances(problem) == pytest.approx(expected, abs=1e-6)
    cluster = content_clusters(problem)
    together = [expected[a, b] for a, b in combinations(range(110), 2) if cluster[a] == cluster[b]]
    assert together
    assert max(together) < 0.5


def test_senders_pool_the_video_that_they_share(problem_of):
    problem = problem_of([[0, 0, 0], [4, 9, 0], [4, 0, 9]], [0, 0, 0], service=9)
    flows = Flows(np.array([1, 2]), np.array([0, 0]), np.array([4, 4]))
    pooled = aggregate(problem, flows, np.inf)
    assert pairs(pooled.replicas) == {(0, 0), (1, 1), (2, 2)}
    assert pooled.assignment.amount.sum() == 26
    assert len(scatter(problem, flows, np.inf, np.random.default_rng(1)).replicas.video) == 7


def test_the_budget_buys_the_most_useful_replicas_and_old_ones_are_free(problem_of):
    counts, nothing = [[5, 1, 3], [2, 9, 4]], Flows(*np.empty((3, 0), int))
    assert pairs(aggregate(problem_of(counts, [0, 1], 99), nothing, 2).replicas) == {(1, 1), (0, 0)}
    later = problem_of(counts, [0, 1], 99, held=Replicas(np.array([1]), np.array([1])))
    assert pairs(aggregate(later, nothing, 2).replicas) == {(1, 1), (0, 0), (1, 2)}


@pytest.mark.parametrize("budget", [0, 1, 3])
def test_redirected_videos_count_against_the_budget(random_problem, budget):
    for seed in range(10):
        problem = random_problem(seed)
        flows = balance(surplus(problem), problem.distance_km, [1.5], 1.5, None)
        assert len(aggregate(problem, flows, budget).replicas.video) == budget
