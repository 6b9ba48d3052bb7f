"""Loads users' code, which registers strategies, policies, forecasts, maps and generators."""

import hashlib
import importlib.util
import sys
import traceback
from pathlib import Path

from topologies.inputs.errors import CdnbedError, InputError


def load_file(path: Path) -> None:
    """Run a plug-in file. What it defines travels by value, so other processes need no copy."""
    import cloudpickle

    if not path.is_file():
        raise InputError(f"plugins: there is no file {path}")
    name = "cdnbed_plugin_" + hashlib.sha256(bytes(path)).hexdigest()[:8]
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise InputError(f"plugins: {path} is not a Python file; its name must end in .py")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except CdnbedError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        line = frames[-1].lineno if frames else getattr(error, "lineno", 1)
        raise InputError(f"{path}, line {line}: {type(error).__name__}: {error}") from error
    cloudpickle.register_pickle_by_value(module)
