"""Scenarios: their schema, and reading one with changes from the command line."""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    field_validator,
    model_validator,
)

from testbed.emulation.settings import Settings
from testbed.locate import located
from topologies.fields import Bandwidth, Share
from topologies.inputs.errors import InputError, suggest
from topologies.inputs.schema import Duration, Model, check
from topologies.inputs.yamlfile import parse_yaml, read_yaml
from topologies.load import describe, expand, load_topology
from topologies.model import Topology
from topologies.spec import TopologySpec

VERSION = 1
BUILT_IN = Path(__file__).with_name("scenarios")
_USUAL_STRATEGIES = ("no-cache", "edge")
_OF_EVERY_CACHE = ("topology.storage", "topology.sessions", "topology.service")


class Named(Model):
    """A registered name. Every other key is an option of what it names."""

    model_config = ConfigDict(extra="allow")
    name: str


def _spell_out(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


NameOrMapping = Annotated[Named, BeforeValidator(_spell_out, json_schema_input_type=str | Named)]


def _checked_later(form: Any) -> PlainValidator:
    """Editors learn the form from the JSON Schema. Its own loader checks the value."""
    return PlainValidator(lambda value: value, json_schema_input_type=form)


class InFile(Model):
    """A file, relative to the scenario. Every other key says how to read it."""

    model_config = ConfigDict(extra="allow")
    file: str | list[str]


class Generated(Model):
    """A registered generator. Every other key is one of its options."""

    model_config = ConfigDict(extra="allow")
    generator: str


class StrategyEntry(Named):
    label: str | None = Field(default=None, min_length=1, description="Its name in the results")
    policy: NameOrMapping = Field(default=Named(name="lru"), description="How caches evict")
    forecast: NameOrMapping | None = Field(default=None, description="In place of the scenario's")


class LinkChange(Model):
    a: str
    b: str
    delay_s: Duration = Field(default=0.0, alias="delay")
    jitter_s: Duration = Field(default=0.0, alias="jitter")
    bandwidth_bps: Bandwidth = Field(default=None, alias="bandwidth")
    loss: Share = Field(default=0.0, lt=1)

    @model_validator(mode="before")
    @classmethod
    def _take_ends_as_a_pair(cls, data: Any) -> Any:
        pair = data.get("link") if isinstance(data, dict) else None
        if isinstance(pair, list) and len(pair) == 2:
            return {"a": pair[0], "b": pair[1]} | {k: v for k, v in data.items() if k != "link"}
        return data


class EventEntry(Model):
    at: Duration = Field(description="Trace time since the first request")
    kill: str | None = None
    restart: str | None = None
    link_down: tuple[str, str] | None = None
    link_up: tuple[str, str] | None = None
    set_link: LinkChange | None = None

    @model_validator(mode="after")
    def _does_one_thing(self) -> Self:
        if sum(value is not None for name, value in self if name != "at") != 1:
            raise InputError("give exactly one of kill, restart, link_down, link_up and set_link")
        return self


class Schema(Model):
    """A cdnbed scenario."""

    version: int = VERSION
    description: str = ""
    seed: int = Field(default=1, ge=0, lt=2**32)
    topology: Annotated[Any, _checked_later(str | TopologySpec | Named | InFile)] = Field(
        description="A file, a built-in name, zoo:NAME, or a mapping"
    )
    trace: Annotated[Any, _checked_later(str | InFile | Generated)] = Field(
        description="{file: ...} or {generator: ...}"
    )
    warmup: Duration = Field(default=0.0, description="Trace time that is not measured")
    slot: Duration | None = Field(
        default=None, description="How often strategies plan; default: once"
    )
    forecast: NameOrMapping = Named(name="history")
    size_scale: float = Field(
        default=1.0, gt=0, le=1e6, description="Emulated bytes per object byte"
    )
    strategies: list[
        Annotated[
            StrategyEntry, BeforeValidator(_spell_out, json_schema_input_type=str | StrategyEntry)
        ]
    ] = Field(default=[StrategyEntry(name=name) for name in _USUAL_STRATEGIES], min_length=1)
    events: list[EventEntry] = Field(default=[], description="Faults and repairs")
    plugins: list[str] = Field(
        default=[], description="Python files that register strategies and more"
    )
    emulation: Settings = Settings()

    @field_validator("version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if version != VERSION:
            raise InputError(f"this cdnbed reads version {VERSION}, not {version}; upgrade it")
        return version

    @field_validator("strategies", "plugins", mode="before")
    @classmethod
    def _one_is_a_list_of_one(cls, value: Any) -> Any:
        return [str(item) if isinstance(item, Path) else item for item in _listed(value)]

    @field_validator("events", mode="before")
    @classmethod
    def _nothing_is_an_empty_list(cls, value: Any) -> Any:
        return [] if value is None else value


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


@dataclass(frozen=True)
class Scenario:
    """A scenario's keys as given. They are checked when it is run."""

    keys: Mapping[str, Any]
    folder: Path = Path()
    """Where its files are looked for."""
    name: str = "scenario"
    path: Path | None = None
    changed: tuple[str, ...] = ()
    """The dotted keys that differ from the file, with entries of lists by position."""

    @classmethod
    def load(cls, source: "Source") -> "Scenario":
        """From a file, a built-in name or a mapping."""
        if isinstance(source, Scenario):
            return source
        if isinstance(source, Mapping):
            return cls(source)
        path, folder = Path(source).expanduser(), None
        if not path.is_file() and str(source) in built_in_scenarios():
            path, folder = BUILT_IN / f"{source}.yaml", Path()
        elif path.is_dir() and (path / "scenario.yaml").is_file():
            path /= "scenario.yaml"
        elif not path.exists() and not path.suffix:
            raise InputError(
                f"'{source}' is neither a file nor a built-in scenario. "
                + suggest(str(source), built_in_scenarios())
            )
        keys = read_yaml(path)
        if not isinstance(keys, dict):
            raise InputError(f"{path}: a scenario has keys such as topology; see `cdnbed init`")
        return cls(keys, folder or path.parent, path.stem, None if folder else path)

    @property
    def where(self) -> str:
        return str(self.path or self.name)

    def checked(self) -> Schema:
        with self.naming_lines():
            return check(Schema, self.keys, self.where)

    @contextmanager
    def naming_lines(self) -> Iterator[None]:
        """Put this file and the line before each fault that does not name a file of its own."""
        try:
            yield
        except InputError as error:
            faults = [fault.removeprefix(f"{self.where}: ") for fault in str(error).split("\n")]
            if re.match(r"/|<\w+>, line|the plug-in", faults[0]):
                raise
            lines = (located(fault, self.name, self.path, self.changed) for fault in faults)
            raise InputError("\n".join(lines)) from error.__cause__

    def first_seed(self) -> int:
        # Whatever else is missing, a sweep's cells may give.
        keys = {"topology": None, "trace": None, "seed": self.keys.get("seed", 1)}
        return replace(self, keys=keys).checked().seed

    def set(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with new values for dotted keys, such as `topology.storage`.

        An entry of a list goes by its position, and a strategy also by its label or name.
        """
        keys, changed = copy.deepcopy(dict(self.keys)), list(self.changed)
        for dotted, value in changes.items():
            *parents, last = dotted.split(".")
            at: Any = keys
            slots = []
            for part in parents:
                slots.append(slot := _slot(at, part, dotted))
                inner = at.get(slot) if isinstance(at, dict) else at[slot]
                at[slot] = self._opened(part if at is keys else "", inner)
                at = at[slot]
            if dotted in _OF_EVERY_CACHE and isinstance(at.get("nodes"), list):
                changed += _set_on_caches(at["nodes"], last, value)
                continue
            slots.append(_slot(at, last, dotted))
            at[slots[-1]] = copy.deepcopy(value)
            changed.append(".".join(map(str, slots)))
        return replace(self, keys=keys, changed=tuple(changed))

    def set_from_text(self, assignments: Sequence[str]) -> "Scenario":
        """The same for `dotted.key=value`, where the value is YAML."""
        scenario = self
        for assignment in assignments:
            dotted, equals, text = assignment.partition("=")
            if not equals or not dotted.strip():
                raise InputError(f"--set {assignment}: write it as key=value, such as seed=2")
            scenario = scenario.set({dotted.strip(): parse_yaml(text, f"--set {dotted}")})
        return scenario

    def only(self, names: Sequence[str]) -> "Scenario":
        """A copy that runs these strategies: its own of that label or name, else a new one."""
        if not names:
            return self
        entries, wanted = _listed(self.keys.get("strategies")), dict.fromkeys(_listed(names))
        chosen = [[entries[n] for n in _matches(entries, name)] or [name] for name in wanted]
        return self.set({"strategies": [entry for group in chosen for entry in group]})

    def _opened(self, section: str, value: Any) -> Any:
        """A value in the long form, which has keys to set."""
        if section == "strategies":
            return _listed(_USUAL_STRATEGIES if value is None else value)
        if isinstance(value, dict | list):
            return value
        if value is None:
            return {}
        if section == "topology":
            if isinstance(value, Topology):
                return describe(value)
            with self.naming_lines():
                if str(value).endswith((".yaml", ".yml")):
                    return describe(load_topology(value, self.folder, 0)[0])
                is_file = Path(str(value)).suffix or (self.folder / str(value)).exists()
                # A name may be that of a plug-in which is not loaded yet.
                return expand(value, self.folder) if is_file else {"name": value}
        if section == "trace":
            is_file = bool(set(str(value)) & set("./*")) or (self.folder / str(value)).is_file()
            return {"file" if is_file else "generator": value}
        return {"name": value}


Source = str | Path | Mapping[str, Any] | Scenario
"""A scenario's file, built-in name or keys."""


def built_in_scenarios() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.yaml"))


def _set_on_caches(nodes: list[Any], key: str, value: Any) -> list[str]:
    caches = [n for n, node in enumerate(nodes) if _is_cache(node)]
    if not caches:
        raise InputError(f"topology.{key}: no node has `role: cache`, so this would change nothing")
    for position in caches:
        nodes[position][key] = value
    return [f"topology.nodes.{position}.{key}" for position in caches]


def _is_cache(node: Any) -> bool:
    return isinstance(node, dict) and node.get("role") == "cache"


def _slot(container: Any, part: str, dotted: str) -> Any:
    if isinstance(container, dict):
        return part
    if part.isdecimal() and int(part) < len(container):
        return int(part)
    found = _matches(container, part)
    if len(found) != 1:
        raise InputError(
            f"{dotted}: '{part}' names {len(found)} entries of that list; "
            f"use a label, or a position from 0 to {len(container) - 1}. "
            + suggest(part, filter(None, map(_label, container)))
            * (not found)
        )
    return found[0]


def _label(entry: Any) -> str:
    return str(entry.get("label") or entry.get("name") or "" if isinstance(entry, dict) else entry)


def _matches(entries: Sequence[Any], word: str) -> list[int]:
    """The positions of the entries with this label, else of those with this name."""
    spelt = [entry if isinstance(entry, dict) else {"name": entry} for entry in entries]
    labelled = [n for n, entry in enumerate(entries) if _label(entry) == word]
    return labelled or [n for n, entry in enumerate(spelt) if entry.get("name") == word]
