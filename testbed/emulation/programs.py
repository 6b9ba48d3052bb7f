"""Checks, before a network is built, that its cache programs are installed and can start."""

import subprocess
import tempfile
from pathlib import Path

from cdnbase.errors import InputError, MachineError
from controller.experiment import Experiment
from controller.runtime.software import programs
from nodes.program import USER_FILE, CacheProgram, ProgramConfig
from testbed.emulation import machine
from testbed.emulation.sandbox import environment, unshare_command
from topologies.network_map import ConfigFile

_CHECK_S = 120


def require_programs(experiment: Experiment) -> None:
    checked = set()
    for node, kind in programs(experiment).items():
        described = experiment.topology.nodes[node]
        if (kind, described.config) in checked:
            continue
        checked.add((kind, described.config))
        if mend := machine.cache_program(kind).mend:
            raise MachineError(
                f"'{described.name}' is {kind.title}, which is not installed\nMend: {mend}"
            )
        if described.config and (complaint := _complaint(kind, described.config)):
            raise InputError(
                f"{kind.title} refuses {described.config.name}, the config of "
                f"'{described.name}':\n{complaint}"
            )


def _complaint(kind: type[CacheProgram], file: ConfigFile) -> str:
    """The program reads the file in namespaces without a network, as it will in the run."""
    addresses = {0: "10.0.0.1", 1: "0.0.0.0"}
    with tempfile.TemporaryDirectory() as folder:
        config = ProgramConfig(1, "cache", addresses, (0,), 0, 2**30, user_text=file.text)
        program = kind(config, Path(folder))
        program.write_files()
        done = subprocess.run(
            [*unshare_command(), *program.check_command()],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=environment(),
            timeout=_CHECK_S,
        )
    if not done.returncode:
        return ""
    message = done.stderr.decode(errors="replace").replace(f"{folder}/{USER_FILE}", file.name)
    return message.replace(f"{folder}/", "").strip()[-2000:] or "it gives no message"
