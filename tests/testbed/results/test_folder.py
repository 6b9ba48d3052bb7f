import csv
import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cdnbase.errors import InputError, MachineError
from testbed.report.results import Results
from testbed.results import folder as files

STORED = Path(__file__).parents[2] / "fixtures/results-v1"

ON_A_SMALL_DISK = """
import subprocess, sys
from pathlib import Path
from testbed.report.results import Results
from cdnbase.errors import MachineError
import polars as pl

stored, disk = map(Path, sys.argv[1:])
subprocess.run(["mount", "-t", "tmpfs", "-o", "size=96k", "none", disk], check=True)
results = Results.load(stored)
results.save(disk / "out")
print("without a report:", Results.load(disk / "out").requests.equals(results.requests))
results.lazy_requests = pl.LazyFrame({"time": pl.int_range(50_000, eager=True).shuffle(1) / 7})
try:
    results.save(disk / "out", force=True)
except MachineError as error:
    print(error)
print("complete:", Results.load(disk / "out").summary["complete"])
print("drafts:", list(disk.rglob(".*")))
"""


@given(st.lists(st.text("=+-@'\t\r\n\",1a 東", min_size=1) | st.text(min_size=1), min_size=1))
@example(["=1+1", "'=1+1", "-5", "'-5", "-5+A1", "007", "null", "NaN", " ", "#a", "\ufeffa"])
def test_any_name_comes_back_from_csv_and_none_is_a_formula(tmp_path_factory, names):
    path = tmp_path_factory.getbasetemp() / "names.csv"
    table = pl.DataFrame({"node": names, "hits": range(len(names))})
    files.write_table(path, table)
    assert files.read_table(path).equals(table)
    with path.open(newline="", encoding="utf-8") as file:
        for cell, _ in csv.reader(file):
            assert cell[0] not in "=+-@\t\r" or cell.removeprefix("-").isdecimal()


def test_a_column_named_by_a_user_is_no_formula(tmp_path):
    files.write_table(tmp_path / "t.csv", pl.DataFrame({"=A1": [-1.5], "cost": [2]}))
    assert (tmp_path / "t.csv").read_text() == "'=A1,cost\n-1.5,2\n"


def test_a_write_that_fails_leaves_the_earlier_file_and_no_draft(tmp_path):
    files.write_text(tmp_path / "a.txt", "earlier")
    with pytest.raises(KeyboardInterrupt), files.writing(tmp_path / "a.txt") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_file_in_the_way_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file"):
        files.check_free(tmp_path / "file", force=True)
    with pytest.raises(InputError, match="cannot write in"):
        files.check_free(tmp_path / "file/below", force=True)
    with pytest.raises(MachineError, match=r"cannot write .*a\.txt"):
        files.write_text(tmp_path / "file/a.txt", "")
    (tmp_path / "links.csv").mkdir()
    with pytest.raises(MachineError, match=r"cannot replace .*links\.csv"):
        files.clear(tmp_path)


def test_a_folder_is_claimed_only_once(tmp_path):
    assert [files.claim(tmp_path / "results/a") for _ in range(2)] == [True, False]


def test_a_full_disk_is_named_and_leaves_results_that_tell_the_truth(tmp_path):
    unshare = ["unshare", "--user", "--map-root-user", "--mount"]
    if subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("this machine allows no user namespace")
    done = subprocess.run(
        [*unshare, sys.executable, "-c", ON_A_SMALL_DISK, STORED, tmp_path],
        capture_output=True,
        text=True,
        env={name: value for name, value in os.environ.items() if not name.startswith("SUDO_")},
    )
    assert "are whole, but their report is not" in done.stderr
    assert done.stdout.splitlines() == [
        "without a report: True",
        f"cannot write {tmp_path}/out/requests.parquet: the disk is full; "
        "free some space, or use another --out",
        "complete: False",
        "drafts: []",
    ]


def test_under_sudo_all_that_is_made_belongs_to_the_caller(tmp_path, monkeypatch):
    try:
        (probe := tmp_path / "probe").touch()
        os.chown(probe, 1234, 5678)
    except OSError:
        pytest.skip("needs root")
    monkeypatch.setenv("SUDO_UID", "1234")
    monkeypatch.setenv("SUDO_GID", "5678")
    Results.load(STORED).save(tmp_path / "results/a", report=False)
    files.write_text(tmp_path / "results/a/figures/map.svg", "")
    made = [path.stat() for path in tmp_path.rglob("*")]
    assert len(made) > 10 and {(file.st_uid, file.st_gid) for file in made} == {(1234, 5678)}
    assert tmp_path.stat().st_uid == 0
