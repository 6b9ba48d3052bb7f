import json
import os
import subprocess
import sys

import pytest

import testbed


@pytest.mark.parametrize("name", ["controller", "nodes", "traces", "topologies"])
def test_import_names_the_file_that_hides_a_package(tmp_path, name):
    (tmp_path / f"{name}.py").write_text("raise SystemExit('this must not run')")
    (tmp_path / "script.py").write_text("import testbed")
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert f"{tmp_path / name}.py hides cdnbed's package '{name}'; rename it" in done.stderr


def test_a_folder_of_data_hides_nothing(tmp_path):
    (tmp_path / "traces").mkdir()
    (tmp_path / "script.py").write_text("import testbed\nprint(testbed.Trace.__name__)")
    assert subprocess.check_output([sys.executable, tmp_path / "script.py"]) == b"Trace\n"


@pytest.mark.parametrize("code", ["import nodes", "from nodes import X", "import helper"])
def test_a_plug_in_is_told_that_its_sibling_is_hidden(line, tmp_path, code):
    (tmp_path / "nodes.py").write_text("X = 1")
    (tmp_path / "helper.py").write_text("import nodes")
    (tmp_path / "mine.py").write_text(code)
    with pytest.raises(testbed.InputError, match=r"line 1: .* hides .*nodes\.py; rename it"):
        testbed.simulate(line, {"plugins": [str(tmp_path / "mine.py")]})


def test_a_sibling_that_is_never_imported_does_no_harm(line, tmp_path):
    (tmp_path / "nodes.py").write_text("X = 1")
    (tmp_path / "mine.py").write_text("import testbed")
    assert testbed.simulate(line, {"plugins": [str(tmp_path / "mine.py")]}).ok


def test_doctor_notices_a_foreign_package(tmp_path):
    site = tmp_path / "site-packages"
    for path, text in {
        "traces/__init__.py": "from traces.timeseries import TimeSeries",
        "traces-0.6.dist-info/METADATA": "Name: traces\nVersion: 0.6\n",
        "traces-0.6.dist-info/top_level.txt": "traces\n",
    }.items():
        (site / path).parent.mkdir(parents=True, exist_ok=True)
        (site / path).write_text(text)

    def cdnbed(*words):
        command, env = [sys.executable, "-P", "-m", "testbed", *words], {"PYTHONPATH": str(site)}
        return subprocess.run(command, env=os.environ | env, capture_output=True, text=True)

    finding = json.loads(cdnbed("doctor", "--json").stdout)["checks"][0]
    assert not finding["ok"] and "project 'traces'" in finding["detail"]
    failed = cdnbed("list")
    assert failed.returncode == 3 and "Traceback" not in failed.stderr
