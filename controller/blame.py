"""Turns an exception in a user's plug-in into an error that names the plug-in."""

import inspect
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from controller.experiment import Contender
from topologies.inputs.errors import CdnbedError, InputError

_BUILT_IN = ("controller.", "nodes.policies.", "traces.generators.", "topologies.builtin.")


@contextmanager
def blaming(parts: dict[str, Any]) -> Iterator[None]:
    """`parts` maps a description, such as "strategy 'mine'", to a function or class."""
    try:
        yield
    except CdnbedError:
        raise
    except Exception as error:
        outside = {
            name: _code_of(part)
            for name, part in parts.items()
            if not part.__module__.startswith(_BUILT_IN)
        }
        for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
            for name, code in outside.items():
                if frame.f_code in code:
                    raise InputError(
                        f"{frame.f_code.co_filename}, line {line}: {name} raised "
                        f"{type(error).__name__} in {frame.f_code.co_name}(): {error}"
                    ) from error
        raise


def parts_of(contender: Contender) -> dict[str, Any]:
    return {
        f"strategy '{contender.strategy.name}'": contender.strategy.target,
        f"policy '{contender.policy.name}'": contender.policy.target,
        f"forecast '{contender.forecast.name}'": contender.forecast.target,
    }


def _code_of(part: Any) -> set[Any]:
    members = inspect.getmembers(part, inspect.isfunction) if inspect.isclass(part) else []
    functions = [part, *(member for _, member in members)]
    return {
        function.__code__
        for function in functions
        if hasattr(function, "__code__") and not function.__module__.startswith(_BUILT_IN)
    }
