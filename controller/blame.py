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
    except (Exception, SystemExit) as error:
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
        if outside and isinstance(error, TypeError | ValueError | AttributeError | LookupError):
            # The fault showed in our code, but what a plug-in returned is the likeliest cause.
            last = traceback.extract_tb(error.__traceback__)[-1]
            raise InputError(
                f"{' or '.join(outside)} led to {type(error).__name__} in {last.name}() "
                f"({last.filename}, line {last.lineno}): {error}; check what it returns, and "
                "that its __init__ calls super().__init__"
            ) from error
        raise


def parts_of(contender: Contender) -> dict[str, Any]:
    return {
        f"strategy '{contender.strategy.name}'": contender.strategy.target,
        f"policy '{contender.policy.name}'": contender.policy.target,
        f"forecast '{contender.forecast.name}'": contender.forecast.target,
    }


def source_of(part: Any) -> str:
    """The file and line where a function is defined."""
    code = getattr(inspect.unwrap(part), "__code__", None)
    return f"{code.co_filename}, line {code.co_firstlineno}" if code else str(part)


def _code_of(part: Any) -> set[Any]:
    members = inspect.getmembers(part, inspect.isfunction) if inspect.isclass(part) else []
    functions = [inspect.unwrap(part), *(inspect.unwrap(member) for _, member in members)]
    return {
        function.__code__
        for function in functions
        if hasattr(function, "__code__") and not function.__module__.startswith(_BUILT_IN)
    }
