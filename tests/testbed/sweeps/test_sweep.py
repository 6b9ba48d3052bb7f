import json
import math
import threading
import time

import numpy as np
import polars as pl
import pytest
from scipy import stats

import testbed
from testbed import Cell, InputError
from testbed.scenario.resolve import resolve
from testbed.sweeps.cells import parse_vary
from testbed.sweeps.cores import cores
from testbed.sweeps.digest import digest_of
from testbed.sweeps.estimate import Estimate
from testbed.sweeps.measure import Method
from testbed.sweeps.run import Sweeper, Workers
from testbed.sweeps.store import CellStore

TIMES = ["plan_seconds", "wall_seconds"]
SMALL = testbed.Scenario.load("starter").set({"trace.requests": 300, "warmup": "10s"})
ALPHAS = {"trace.alpha": [0.6, 1.2]}


def sweep(scenario=SMALL, vary=ALPHAS, **options):
    return testbed.sweep(scenario, vary, **{"seeds": 2, "workers": 1, "report": False, **options})


def test_each_row_equals_a_run_of_its_own():
    result = sweep(workers=2)
    assert len(result.runs) == 2 * 2 * 3
    for (alpha, seed), rows in result.runs.group_by("trace.alpha", "seed"):
        alone = testbed.simulate(SMALL, {"trace.alpha": alpha, "seed": seed}).runs.drop(TIMES)
        assert rows.select(alone.columns).rows() == alone.rows()


def test_the_table_has_students_intervals():
    result = sweep(seeds=4)
    costs = result.values("cost", {"trace.alpha": 1.2}, strategy="edge")
    row = result.table.filter(pl.col("trace.alpha") == 1.2, strategy="edge", metric="cost")
    expected = stats.ttest_1samp(costs, 0).confidence_interval(0.95)
    assert len(set(costs)) == 4
    assert row.select("mean", "low", "high", "seeds").row(0) == pytest.approx(
        (costs.mean(), *expected, 4)
    )


def test_intervals_cover_the_true_mean_19_times_in_20():
    samples = np.random.default_rng(1).normal(7, 2, (2000, 3))
    covered = [found.low <= 7 <= found.high for found in map(Estimate.of, samples)]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)
    assert Estimate.of([3]) == (3, None, None, 1)


def test_a_grid_gives_the_worked_answers(line):
    vary = parse_vary(["topology.storage=0 objects,2 objects", "strategies.0.policy=lru,fifo"])
    result = sweep(line.only(["edge-lru"]), vary, seeds=1)
    assert result.runs["cost"].to_list() == [114, 114, 80, 91]


def test_a_caller_lists_cells_and_measures_more():
    cells = [Cell({"trace.objects": n}, {"panel": "a", "x": n / 100}) for n in (100, 200)]

    def measure(experiment, run):
        return {
            "objects": len(experiment.trace.catalogue),
            "cdf": np.array([0, 0.5]),
            "no": math.nan,
        }

    result = sweep(vary=None, cells=cells, measure=measure)
    assert result.values("objects", x=2, strategy="edge").tolist() == [200, 200]
    assert result.runs["cdf"][0].to_list() == [0, 0.5]
    assert "no" not in result.table["metric"]
    with pytest.raises(InputError, match="picks 4 runs"):
        result.values("cost", strategy="edge")


def test_a_whole_number_first_does_not_round_later_figures():
    result = sweep(compute=lambda job: {"figure": [0, 1, 2.5][job.experiment.seed]})
    assert result.runs["figure"].to_list() == [1, 2.5, 1, 2.5]


def test_a_failed_cell_names_its_cause_and_spares_the_rest(tmp_path):
    result = sweep(vary={"warmup": ["5s", "9d"]}, out=tmp_path)
    assert not result.ok
    assert result.runs["warmup"].unique().to_list() == ["5s"]
    record = json.loads((tmp_path / "sweep.json").read_text())
    assert not record["complete"]
    assert [(f["cell"], f["seed"]) for f in record["failures"]] == [
        ({"warmup": "9d"}, 1),
        ({"warmup": "9d"}, 2),
    ]
    assert "leaves nothing to measure" in record["failures"][0]["cause"]


def test_an_interrupted_sweep_goes_on_from_where_it_stopped(tmp_path):
    def interrupt(task, done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        sweep(out=tmp_path, progress=interrupt)
    assert f"--out {tmp_path}" in stop.value.__notes__[0]
    next((tmp_path / "cells").iterdir()).write_text('{"rows": [{"cut')
    resumed = sweep(out=tmp_path)
    assert resumed.reused == 2
    assert resumed.runs.drop(TIMES).equals(sweep().runs.drop(TIMES))
    assert sweep(out=tmp_path, seeds=3).reused == 4
    assert sweep(out=tmp_path, force=True).reused == 0


def test_a_changed_trace_file_is_not_resumed(line, tmp_path):
    trace = tmp_path / "requests.csv"
    scenario = line.set({"trace.file": str(trace)}).only(["edge-lru"])
    for last, hits in (("a", 1), ("b", 0)):
        trace.write_text(f"time,site,object\n0,east,a\n1,east,{last}\n")
        assert sweep(scenario, None, seeds=1, out=tmp_path / "out").runs["hits"][0] == hits


def test_changed_code_is_not_resumed(line, tmp_path):
    plugin = tmp_path / "mine.py"
    scenario = line.set({"plugins": [plugin], "strategies": ["edited"]})
    for keep, hits, reused in ((False, 0, 0), (True, 3, 0), (True, 3, 1)):
        plugin.write_text(
            f"import testbed\ndef keeps(): return {keep}\n"
            "@testbed.strategy('edited')\nclass Mine(testbed.Strategy):\n"
            "    def route(self, request): return [(request.site, keeps()), 0]\n"
        )
        result = sweep(scenario, None, seeds=1, out=tmp_path / "out")
        assert (result.runs["hits"][0], result.reused) == (hits, reused)
    for size in (5000, 5001):
        frame = pl.DataFrame({"x": [0] * 100 + [size] + [0] * 100})

        def measure(*_, frame=frame):
            return {"x": frame["x"].sum()}

        assert sweep(line, None, seeds=1, out=tmp_path / "x", measure=measure).runs["x"][0] == size


def test_finished_results_survive_other_settings_and_typing_slips(tmp_path):
    sweep(out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(InputError, match="other settings"):
        sweep(vary={"trace.alpha": [0.7]}, out=tmp_path)
    with pytest.raises(InputError, match="Did you mean 'alpha'"):
        sweep(vary={"trace.alfa": [0.7]}, out=tmp_path, force=True)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": {"seed": [1, 2]}}, "use --seeds"),
        ({"vary": {"slot": ["1h", "1h"]}}, "given twice"),
        ({"vary": {"slot": "1h"}}, "give a list"),
        ({"vary": {"slto": ["1h"]}}, "Did you mean 'slot'"),
        ({"vary": {"forecast": ["history", "orcale"]}}, "Did you mean 'oracle'"),
        ({"seeds": [1, 1]}, "different seeds"),
        ({"seeds": 0}, "a count from 1"),
        ({"engine": "emulat"}, "Did you mean 'emulate'"),
        ({"measure": lambda *_: 3}, "must return a dict"),
        ({"compute": lambda job: [{"a": 1}, {"a": 2}]}, "their own `strategy`"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        sweep(**options)


def test_an_emulated_sweep_first_says_how_long_its_timed_runs_that_are_left_take(tmp_path, caplog):
    (path := tmp_path / "requests.csv").write_text("time,object,size\n0,a,1000\n600,b,1000\n")
    keys = {"trace": {"file": str(path)}, "warmup": "0s", "emulation.dilation": 2}
    scenario, method, store = SMALL.set(keys), Method(emulated=True), CellStore(None)
    cells = [Cell({"emulation.pace": pace}) for pace in ("1x", "2x", "max")]

    def stop(*_):
        raise InterruptedError

    def said():
        caplog.clear()
        with pytest.raises(InterruptedError):
            Sweeper(scenario, cells, [1, 2], method, store).run(Workers(None, 1), stop, "")
        return caplog.text

    # Three strategies and two seeds, for 20 and for 10 minutes.
    assert "this sweep takes at least 3 h: 12 run(s)" in said()
    store.put(digest_of(resolve(scenario.set({"emulation.pace": "1x", "seed": 1})), method), [])
    assert "this sweep takes at least 2 h: 9 run(s)" in said()


def test_plots_put_quantities_at_their_true_place():
    result = sweep(vary={"slot": ["1min", "10s", "20s"]})
    axes = result.plot("cost", where={"strategy": "greedy"}).axes[0]
    expected = [
        result.values("cost", slot=s, strategy="greedy").mean() for s in ("10s", "20s", "1min")
    ]
    (drawn,) = axes.containers
    assert list(drawn.lines[0].get_xdata()) == [10, 20, 60]
    assert list(drawn.lines[0].get_ydata()) == pytest.approx(expected)


def test_cores_are_shared_or_held_alone():
    inside, crowds = [], []

    def cell(alone):
        with cores(alone):
            inside.append(alone)
            time.sleep(0.03)
            crowds.append(list(inside))
            inside.remove(alone)

    threads = [threading.Thread(target=cell, args=[n % 3 == 0]) for n in range(9)]
    with cores(alone=False):
        sharer = threading.Thread(target=cell, args=[False])
        sharer.start()
        sharer.join(30)
        assert crowds == [[False]]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert [crowd for crowd in crowds if True in crowd] == [[True]] * 3
