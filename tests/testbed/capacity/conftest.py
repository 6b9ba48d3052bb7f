import numpy as np
import pytest


@pytest.fixture
def random_map():
    """`random_map(seed, nodes)` gives a scenario on a tree with a few more links, all priced."""

    def scenario(seed, count, **keys):
        rng = np.random.default_rng(seed)
        pairs = {(int(rng.integers(node)), node) for node in range(1, count)}
        pairs |= {tuple(sorted(rng.choice(count, 2, False).tolist())) for _ in range(count // 2)}
        ends = [("origin", "n0"), *((f"n{a}", f"n{b}") for a, b in sorted(pairs))]
        links = [
            {"a": a, "b": b, "cost": int(rng.integers(1, 9)), "price_per_mbps": rng.integers(9) / 2}
            | {"bandwidth": f"{rng.integers(2, 9) * (4 if a == 'origin' else 1)}00kbit"}
            for a, b in ends
        ]
        nodes = [{"name": f"n{n}", "clients": int(rng.integers(1, 20))} for n in range(count)]
        trace = {
            "generator": "zipf",
            "requests": 1500,
            "objects": 200,
            "size_spread": 1,
            "rate": 0.2,
        }
        nodes = [{"name": "origin", "role": "origin"}, *nodes]
        topology = {"cost_per": "1MB", "nodes": nodes, "links": links}
        return {"seed": seed, "topology": topology, "trace": trace, **keys}

    return scenario
