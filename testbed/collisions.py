"""Finds files and packages that have the name of one of ours, which are common words.

It imports none of our packages, as it must work when they cannot be imported.
"""

import ast
import importlib.util
import sys
from collections.abc import Iterator
from pathlib import Path

PACKAGES = ("testbed", "controller", "nodes", "traces", "topologies", "cdnbase")
OWN_ENVIRONMENT = "install cdnbed in a virtual environment of its own"
_HOME = Path(__file__).resolve().parents[1]


def hidden_packages(installed_too: bool = True) -> str:
    """A line for each of our packages that Python would not import: what it finds, and the mend."""
    found = []
    for name in PACKAGES[1:]:
        loaded = getattr(sys.modules.get(name), "__file__", None)
        spec = None if name in sys.modules else importlib.util.find_spec(name)
        origin = loaded or (spec and spec.origin)
        if origin and (path := Path(origin).resolve()) != _HOME / name / "__init__.py":
            path = path.parent if path.stem == "__init__" else path
            installed = path.parent.name in ("site-packages", "dist-packages")
            if installed_too or not installed:
                mend = OWN_ENVIRONMENT if installed else _rename(path)
                found.append(f"{path} hides cdnbed's package '{name}'; {mend}")
    return "\n".join(found)


def foreign_distributions() -> list[str]:
    """Installed projects with a package of one of our names. pip lets them overwrite our files."""
    from importlib.metadata import packages_distributions

    owners = packages_distributions()
    return [
        f"the installed project '{owner}' also has a package called '{name}'"
        for name in PACKAGES
        for owner in dict.fromkeys(owners.get(name, ()))
        if owner != "cdnbed"
    ]


def sibling_clash(plugin: Path, source: bytes) -> str | None:
    """What is wrong, if a plug-in imports a file beside it that has one of our names."""
    waiting, seen = [(plugin, source)], {plugin.stem}
    while waiting and plugin.parent != _HOME:
        path, text = waiting.pop()
        for line, module in _imports(text):
            name = module.partition(".")[0]
            file, folder = plugin.with_name(f"{name}.py"), plugin.with_name(name)
            sibling = file if file.is_file() else folder / "__init__.py"
            if not sibling.is_file() or name in seen:
                continue
            if name not in PACKAGES:
                seen.add(name)
                waiting.append((sibling, sibling.read_bytes()))
            elif name != "testbed" and (name == module or not _is_ours(module)):
                shown = file if sibling == file else folder
                return f"{path}, line {line}: cdnbed's package '{name}' hides {shown}; " + _rename(
                    shown
                )
    return None


def _is_ours(module: str) -> bool:
    path = _HOME.joinpath(*module.split("."))
    return path.is_dir() or path.with_suffix(".py").is_file()


def _imports(source: bytes) -> Iterator[tuple[int, str]]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.lineno, node.module


def _rename(path: Path) -> str:
    return f"rename it, such as to my_{path.name}"
