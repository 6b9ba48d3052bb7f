"""From what a scenario says under `topology` to a `Topology`, and back."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from topologies.builders import TOPOLOGIES
from topologies.builtin.zoo import ZOO, read_zoo
from topologies.importers.complete import MapOptions, complete
from topologies.inputs.errors import InputError, suggest
from topologies.inputs.schema import check, check_options
from topologies.inputs.yamlfile import line_of, read_yaml
from topologies.model import Topology
from topologies.spec import from_mapping, to_mapping

Spec = str | Mapping[str, Any]


def load_topology(spec: Spec, folder: Path, seed: int) -> tuple[Topology, dict[str, Any]]:
    """The topology, and its spec with every default filled in and files as absolute paths.

    A spec is a file name relative to `folder`, a built-in name, `zoo:NAME`, a mapping with `name`
    or `file` and options, or a mapping with `nodes` and `links`.
    """
    options = dict(spec) if isinstance(spec, Mapping) else _expand(spec, folder)
    if "file" in options:
        return _from_file((folder / Path(str(options.pop("file"))).expanduser()).resolve(), options)
    if "name" not in options or isinstance(options.get("nodes"), list):
        if not options.keys() & {"nodes", "links"}:
            raise InputError("topology: give a name, a file, or nodes and links")
        topology = from_mapping(options, lambda keys: "topology")
        return topology, describe(topology)
    name = str(options.pop("name"))
    if name.startswith(ZOO):
        chosen = check(MapOptions, options, "topology")
        return complete(read_zoo(name), chosen), {"name": name, **chosen.model_dump(mode="json")}
    build = TOPOLOGIES.get(name)
    given = check_options(build, options, "topology")
    topology = build(np.random.default_rng(seed), **dict(given))
    return topology, {"name": name, **given.model_dump(mode="json")}


def describe(topology: Topology) -> dict[str, Any]:
    """The inline spec, fit for JSON or YAML, that loads back to an equal topology."""
    return to_mapping(topology)


def _expand(word: object, folder: Path) -> dict[str, Any]:
    if not isinstance(word, str | Path):
        raise InputError(f"topology: expected a name, a file or keys with values, not {word!r:.60}")
    if isinstance(word, str) and (word.startswith(ZOO) or word in TOPOLOGIES):
        return {"name": word}
    if Path(word).name == Path(word).stem == word and not (folder / word).exists():
        known = [*TOPOLOGIES.summaries(), f"{ZOO}NAME"]
        raise InputError(
            f"topology: '{word}' is neither built in nor a file in {folder}. "
            + suggest(str(word), known)
        )
    return {"file": word}


def _from_file(path: Path, options: dict[str, Any]) -> tuple[Topology, dict[str, Any]]:
    if options:
        raise InputError(
            f"topology: '{next(iter(options))}' does not apply to a YAML topology; "
            f"set it in {path.name} itself"
        )
    data = read_yaml(path)
    if not isinstance(data, dict):
        raise InputError(f"{path}: expected the keys nodes and links, not {data!r:.60}")

    def where(keys: Sequence[str | int]) -> str:
        line = line_of(path, keys) if keys else None
        return f"{path}, line {line}" if line else str(path)

    return from_mapping({"name": path.stem} | data, where), {"file": str(path)}
