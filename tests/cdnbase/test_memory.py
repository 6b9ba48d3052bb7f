import resource
import subprocess
import sys

import pytest

from cdnbase import memory
from cdnbase.errors import MachineError


@pytest.mark.parametrize(
    ("membership", "folder", "files"),
    [
        ("0::/a/b", "a", ("memory.max", "memory.current", "inactive_file")),
        (
            "4:memory:/a/b",
            "memory/a",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_a_group_above_ours_bounds_us_less_its_page_cache(
    tmp_path, monkeypatch, membership, folder, files
):
    (tmp_path / folder / "b").mkdir(parents=True)
    (tmp_path / folder / "b" / files[0]).write_text("max\n")
    (tmp_path / folder / files[0]).write_text(f"{100 * 2**20}\n")
    (tmp_path / folder / files[1]).write_text(f"{50 * 2**20}\n")
    (tmp_path / folder / "memory.stat").write_text(f"anon 5\n{files[2]} {20 * 2**20}\n")
    (tmp_path / "cgroup").write_text(f"3:cpu:/\n{membership}\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    memory.require_memory(70 * 2**20, "this", "that")
    with pytest.raises(MachineError, match="control group's limit leaves 70 MiB; lower that"):
        memory.require_memory(71 * 2**20, "this", "that")


def test_sizes_that_cannot_fit_under_a_limit_are_refused_with_what_to_lower():
    program = """
import testbed
for change in (
    {"trace": {"generator": "zipf", "objects": 200_000_000}},
    {"trace": {"generator": "vod", "videos": 250_000_000}},
    {"trace": {"generator": "zipf", "multiply": 2000}},
    {"topology": {"name": "beijing", "hotspots": 9000}},
):
    try:
        testbed.simulate({"topology": "orange", "trace": "zipf", "strategies": ["edge"], **change})
    except testbed.MachineError as error:
        print(str(error).split()[-1])
"""
    done = subprocess.run(
        [sys.executable, "-c", program],
        capture_output=True,
        text=True,
        check=True,
        env={"OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2),
    )
    keys = ["trace.objects", "trace.videos", "trace.multiply", "topology.hotspots"]
    assert done.stdout.split() == keys
