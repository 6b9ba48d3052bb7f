from pathlib import Path

import pytest

CASES = Path(__file__).parents[2] / "fixtures/timing"


@pytest.fixture
def case(run, run_calmly):
    """`case(mode, name, changes)` runs a timing case. A busy host does not make it take longer."""

    def run_case(mode, name, changes=None, calmly=False, **options):
        patient = {"emulation.dilation": 1, "emulation.round_trip_slack": "50ms"}
        how = run_calmly if calmly else run
        return how(mode, CASES / f"{name}.yaml", patient | (changes or {}), **options)

    return run_case


@pytest.fixture
def one_link(tmp_path):
    """Keys for rows of (time, object, size) over one link, at pace 1x."""

    def keys(rows, **link):
        lines = "".join(f"{time},{name},{size}\n" for time, name, size in rows)
        (path := tmp_path / "requests.csv").write_text("time,object,size\n" + lines)
        nodes = [{"name": "origin", "role": "origin"}, {"name": "home"}]
        return {
            "topology": {"nodes": nodes, "links": [{"a": "origin", "b": "home", **link}]},
            "trace": {"file": str(path)},
            "strategies": ["no-cache"],
            "emulation": {"pace": "1x", "dilation": 1, "round_trip_slack": "50ms"},
        }

    return keys
