import json
import signal
import sys

import pytest

from testbed.cli import main


@pytest.fixture
def cdnbed(line, tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder, with LINE for the worked case: status, stdout, stderr."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def call(words):
        arguments = [str(line.path) if word == "LINE" else word for word in words.split()]
        monkeypatch.setattr(sys, "argv", ["cdnbed", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return call


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("simulate dmeo", "Did you mean 'demo'"),
        ("simulate none.yaml", "none.yaml: there is no such file"),
        ("simulate LINE --set sede=2", "Did you mean 'seed'"),
        ("simulate LINE --set trace.file=none.csv", "none.csv"),
        ("simulate LINE --strategy greedy", "`forecast: oracle`"),
        ("simulate LINE --out LINE", "is a file"),
        ("emulate LINE --pace quick", "serial"),
        ("validate LINE --against none.csv", "none.csv: there is no such file"),
        ("plan LINE --strategy from-file", "file: this key is required"),
        ("sweep LINE --vary slot", "KEY=A,B,C"),
        ("sweep LINE --vary slot=1,2", "needs a unit"),
        ("sweep LINE --vary topology.storge=1MB", "Did you mean 'storage'"),
        ("sweep LINE --seeds 0", "--seeds"),
        ("reproduce nobody", "unknown paper 'nobody'"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cdnbed, tmp_path, words, message):
    status, out, err = cdnbed(words)
    assert (status, out) == (2, "")
    assert message in err
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    "command", ["simulate --no-report", "plan", "sweep --workers 1 --no-report"]
)
def test_a_folder_with_other_files_needs_force_and_keeps_them(cdnbed, tmp_path, command):
    (tmp_path / "thesis.txt").write_text("mine")
    assert cdnbed(f"{command} LINE --out .")[0] == 2
    assert cdnbed(f"{command} LINE --out . --force")[0] == 0
    assert (tmp_path / "thesis.txt").read_text() == "mine"
    assert not (tmp_path / "report.html").exists()


def test_a_sweep_with_a_failed_cell_exits_with_1_and_prints_the_rest(cdnbed):
    status, out, err = cdnbed("sweep LINE --vary warmup=0s,1d --workers 1 --no-report --json")
    costs = [row["mean"] for row in json.loads(out)["table"] if row["metric"] == "cost"]
    assert (status, costs) == (1, [114, 80, 91])
    assert "failed: warmup=1d, seed 1: " in err


def test_what_a_plug_in_prints_does_not_spoil_json(cdnbed, tmp_path):
    (tmp_path / "loud.py").write_text(
        "from testbed import *\nprint('loading')\n@strategy('loud')\n"
        "class Loud(Strategy):\n  def plan(self, slot): print('planning')"
    )
    words = f"simulate LINE --set plugins={tmp_path}/loud.py --strategy loud --json --no-report"
    status, out, err = cdnbed(words)
    assert (status, json.loads(out)["runs"][0]["cost"]) == (0, 114)
    assert "loading" in err and "planning" in err
