"""Named things that scenarios can ask for: strategies, policies, forecasts, maps, generators."""

import importlib
import inspect
import pkgutil
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

from topologies.inputs.errors import InputError, suggest

T = TypeVar("T", bound=Callable[..., Any])
Registered = TypeVar("Registered", bound=Callable[..., Any])


class Registry(Generic[T]):
    """Maps names to functions or classes.

    The modules of `package` hold the built-in entries. They are imported only until the wanted
    name turns up, so a run does not pay for the solvers that it does not use.
    """

    def __init__(self, kind: str, package: str) -> None:
        self.kind = kind
        self._package = package
        self._entries: dict[str, Any] = {}

    def register(self, name: str) -> Callable[[Registered], Registered]:
        """A decorator that makes its target known as `name`."""

        def add(target: Registered) -> Registered:
            if not target.__module__.startswith(self._package):
                self._search(None)
            known = self._entries.get(name)
            # The same definition may run twice, in a notebook cell or a reloaded file.
            if known is not None and _origin(known) != _origin(target):
                raise InputError(
                    f"{self.kind} '{name}' is already defined by {_origin(known)}; "
                    "choose another name"
                )
            self._entries[name] = target
            return target

        return add

    def forget(self, name: str) -> None:
        """Drop an entry, so that an edited plug-in can register it anew."""
        del self._entries[name]

    def get(self, name: str) -> T:
        if name not in self:
            raise InputError(f"unknown {self.kind} '{name}'. {suggest(name, self._entries)}")
        entry: T = self._entries[name]
        return entry

    def __contains__(self, name: str) -> bool:
        self._search(name)
        return name in self._entries

    def summaries(self) -> dict[str, str]:
        """Every name, with the first line of its docstring."""
        self._search(None)
        return {
            name: (inspect.getdoc(target) or "").partition("\n")[0]
            for name, target in sorted(self._entries.items())
        }

    def outside_entries(self) -> dict[str, T]:
        """What plug-ins and users' programs have registered."""
        return {
            name: target
            for name, target in self._entries.items()
            if not target.__module__.startswith(self._package)
        }

    def _search(self, name: str | None) -> None:
        for module in _modules(self._package):
            if name in self._entries:
                return
            importlib.import_module(module)


def _modules(package: str) -> Iterator[str]:
    """The modules below `package`, those in sub-packages last."""
    found = list(pkgutil.iter_modules(importlib.import_module(package).__path__, f"{package}."))
    yield from (module.name for module in found if not module.ispkg)
    for module in found:
        if module.ispkg:
            yield from _modules(module.name)


def _origin(target: Callable[..., Any]) -> str:
    return f"{target.__module__}.{target.__qualname__}"
