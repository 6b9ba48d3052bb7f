import json
import os
import subprocess
import sys

import pytest

from cdnbase.errors import MachineError
from testbed.emulation import memory
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve


def cdnbed(*arguments, **options):
    command = [sys.executable, "-P", "-m", "testbed", *arguments]
    return subprocess.run(command, capture_output=True, text=True, **options)


def test_without_mininet_emulation_exits_3_with_the_mend_and_simulation_works(tmp_path):
    bare = {"env": os.environ | {"PATH": str(tmp_path)}, "cwd": tmp_path}
    for arguments in (["doctor"], ["emulate", "starter"]):
        done = cdnbed(*arguments, **bare)
        assert done.returncode == 3
        assert "sudo apt-get install --no-install-recommends mininet" in done.stdout + done.stderr
    assert list(tmp_path.glob("results/*")) == []
    assert cdnbed("simulate", "starter", **bare).returncode == 0


def test_a_run_too_large_for_memory_is_refused_with_a_size_scale_that_fits():
    huge = Scenario.load("starter").set({"trace.size": "500GB"})
    with pytest.raises(MachineError, match="size_scale=") as refusal:
        memory.require_room(resolve(huge).experiment)
    scale = float(str(refusal.value).rpartition("=")[2])
    stored, fixed = memory.estimate(resolve(huge).experiment)
    assert stored == 2 * 50 * 500e9
    assert 0.3 < (stored * scale + fixed) / memory.usable_memory()[0] < 1


@pytest.mark.emulation
def test_users_own_modules_in_the_working_folder_shadow_nothing(tmp_path):
    for name in ("controller", "nodes", "traces", "topologies"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the user\\'s module was imported')")
    options = ["--strategy", "edge", "--set", "trace.head=650", "--json", "--no-report"]
    done = cdnbed("emulate", "starter", *options, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["runs"][0]["failed"] == 0


@pytest.mark.emulation
def test_a_user_who_is_not_root_emulates_in_a_user_namespace(tmp_path):
    as_user = ["unshare", "--map-user=1000", "--map-group=1000"]
    command = [*as_user, sys.executable, "-P", "-m", "testbed"]
    doctor = subprocess.run([*command, "doctor"], capture_output=True, text=True)
    assert "without sudo" in doctor.stdout
    options = ["--strategy", "edge", "--set", "trace.head=650", "--no-report", "--out", tmp_path]
    assert subprocess.run([*command, "validate", "starter", *options]).returncode == 0
