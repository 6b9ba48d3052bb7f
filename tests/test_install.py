import json
import subprocess
import sys
import venv
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]


@pytest.mark.emulation
def test_a_wheel_built_from_the_git_url_validates_outside_the_checkout(tmp_path):
    if not (CHECKOUT / ".git").exists():
        pytest.skip("this is no git checkout")
    pip = [sys.executable, "-m", "pip", "--quiet"]
    url = f"git+{CHECKOUT.as_uri()}"
    subprocess.run(
        [*pip, "wheel", "--no-deps", "--no-build-isolation", url], cwd=tmp_path, check=True
    )
    venv.create(home := tmp_path / "venv")
    (wheel,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "--python", home, "install", "--no-deps", wheel], check=True)
    # It borrows our dependencies, but not our .pth files, which lead to the checkout.
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(
        f"{Path(pytest.__file__).parents[1]}\nimport _distutils_hack; _distutils_hack.add_shim()\n"
    )
    options = ["--strategy", "greedy", "--set", "trace.head=900", "--json", "--out", "out"]
    done = subprocess.run(
        [home / "bin/cdnbed", "validate", "starter", *options], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    assert json.loads(done.stdout)["agree"] and (tmp_path / "out/report.html").exists()
