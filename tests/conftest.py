import math
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from testbed.runner import run_job
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


NO_SHARED = "../shared is absent"


def pytest_make_parametrize_id(val, argname):
    """A file's content is no part of a test's id.

    Every worker must collect the same ids, and networkx, gzip and zip write the time into files.
    """
    if isinstance(val, bytes) or (isinstance(val, str) and "\n" in val):
        return argname
    return None


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", ())
    if lost := sum(NO_SHARED in str(report.longrepr) for report in skipped):
        terminalreporter.write_line(f"{NO_SHARED}, which cost {lost} tests of public data")


@pytest.fixture(scope="session")
def shared():
    """The folder of public data beside the checkout, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip(NO_SHARED)
    return folder


@pytest.fixture(autouse=True)
def own_core_locks(monkeypatch, tmp_path_factory):
    """Sweeps in tests do not wait for other sweeps on this machine."""
    monkeypatch.setenv("CDNBED_LOCKS", str(tmp_path_factory.getbasetemp()))


def pytest_runtest_setup(item):
    if item.get_closest_marker("emulation"):
        from testbed.emulation.machine import obstacles

        if problems := obstacles():
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop(f"this machine cannot emulate: {problems[0].detail}")


@pytest.fixture
def line():
    """The worked case's scenario keys: an origin, a router, two caches and ten requests."""
    return Scenario.load(Path(__file__).parent / "fixtures/line/scenario.yaml")


@pytest.fixture
def run():
    """`run(mode, scenario, {dotted key: value})` gives Results, and writes no files."""

    def run_scenario(mode, scenario, changes=None, **options):
        return run_job(resolve(Scenario.load(scenario).set(changes or {})), mode, **options)

    return run_scenario


@pytest.fixture
def run_calmly(run):
    """As `run`, for tests with an upper bound on a time.

    A run that says that the host held it up, in the words of `signs`, is made again. So is one
    whose clock stood more than `stops` times, as it stands for any plan that the host delays. The
    last try stands whatever it says.
    """

    def run_scenario(*arguments, signs=("stalled", "behind its schedule"), stops=math.inf):
        for _ in range(4):
            results = run(*arguments)
            last = results.summary["runs"][-1]
            reasons = str((last.get("fidelity") or {}).get("reasons"))
            if last.get("clock_stops", 0) <= stops and not any(sign in reasons for sign in signs):
                break
        return results

    return run_scenario
