import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest

from cdnbase.errors import InputError, RunError
from cdnbase.parallel.executor import Executor


@pytest.fixture(scope="module")
def pool():
    with Executor({"offset": 10}, workers=2) as executor:
        yield executor


def test_map_keeps_the_order_of_the_tasks(pool):
    assert pool.map(lambda shared, n: shared["offset"] + n, range(50)) == list(range(10, 60))


def test_a_worker_gets_the_shared_value_once(pool):
    def count(shared, _):
        shared["calls"] = shared.get("calls", 0) + 1
        return os.getpid(), shared["calls"]

    seen = pool.map(count, range(10)) + pool.map(count, range(10))
    assert len(set(seen)) == 20
    assert len({pid for pid, _ in seen} - {os.getpid()}) in (1, 2)


def test_results_come_as_they_complete(pool, tmp_path):
    def wait_or_not(_, waits):
        deadline = time.monotonic() + 60
        while waits and not (tmp_path / "go").exists() and time.monotonic() < deadline:
            time.sleep(0.01)

    ended = pool.as_completed(wait_or_not, [True, False])
    assert next(ended).position == 1
    (tmp_path / "go").touch()
    assert [done.position for done in ended] == [0]


def test_failures_are_kept_apart_even_when_a_worker_dies(pool):
    def work(_, task):
        if task == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        if task == "refuse":
            raise InputError("no good")
        return 1 / task

    ended = sorted(pool.as_completed(work, [1, 0, "die", "refuse", 4]))
    assert [done.value for done in ended] == [1, None, None, None, 0.25]
    assert "ZeroDivisionError" in str(ended[1].error)
    assert "test_executor.py, line" in str(ended[1].error)
    assert "killed by SIGKILL" in str(ended[2].error)
    assert isinstance(ended[3].error, InputError)


def test_a_failed_map_leaves_no_stale_answer_for_the_next(pool):
    with pytest.raises(RunError, match="ZeroDivisionError"):
        pool.map(lambda _, n: time.sleep(1 / n), [0, 2])
    assert pool.map(lambda _, n: n, ["a", "b", "c"]) == ["a", "b", "c"]


def test_a_nested_executor_runs_inline(pool):
    def outer(_, task):
        with Executor(None, scheduler="not even an address") as inner:
            return inner.map(lambda _, n: os.getpid(), range(3)) == [os.getpid()] * 3

    assert pool.map(outer, [0]) == [True]


def test_tasks_are_drawn_only_as_workers_need_them(pool):
    tasks = iter(range(1000))
    ended = pool.as_completed(lambda _, n: n, tasks)
    next(ended)
    assert next(tasks) <= 4
    ended.close()


def test_what_cannot_be_pickled_is_refused_with_a_mend():
    with pytest.raises(InputError, match="cannot be sent to another process"):
        Executor(threading.Lock(), workers=2)


def test_workers_shun_the_working_folder_and_end_with_an_unguarded_script(tmp_path):
    (tmp_path / "controller.py").write_text("raise SystemExit('shadowed')")
    (tmp_path / "scripts").mkdir()
    (tmp_path / "scripts/mine.py").write_text(
        "import os, time\n"
        "from cdnbase.parallel.executor import Executor\n"
        "executor = Executor(None, workers=2)\n"
        "print(executor.map(lambda *_: os.getpid(), [0])[0], flush=True)\n"
        "executor.map(lambda *_: time.sleep(60), [0])\n"
    )
    command = [sys.executable, "scripts/mine.py"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as script:
        worker = psutil.Process(int(script.stdout.readline()))
        script.kill()
    deadline = time.monotonic() + 20
    with pytest.raises(psutil.NoSuchProcess):
        while time.monotonic() < deadline:
            if worker.status() == psutil.STATUS_ZOMBIE:
                raise psutil.NoSuchProcess(worker.pid)
            time.sleep(0.01)
