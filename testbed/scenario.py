"""Scenarios: their schema, and reading one with changes from the command line."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from testbed.emulation.settings import Settings
from topologies.fields import Bandwidth, Share
from topologies.inputs.errors import InputError, suggest
from topologies.inputs.schema import Duration, Model, check
from topologies.inputs.yamlfile import parse_yaml, read_yaml

VERSION = 1
BUILT_IN = Path(__file__).with_name("scenarios")


class Named(Model):
    """A registered name. Every other key is an option of what it names."""

    model_config = ConfigDict(extra="allow")
    name: str


def _spell_out(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


NameOrMapping = Annotated[Named, BeforeValidator(_spell_out, json_schema_input_type=str | Named)]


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
    topology: Any = Field(description="A file, a built-in name, zoo:NAME, or a mapping")
    trace: Any = Field(description="{file: ...} or {generator: ...}")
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
    ] = Field(default=[StrategyEntry(name="no-cache"), StrategyEntry(name="edge")], min_length=1)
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
        return [value] if isinstance(value, str) else value

    @field_validator("events", mode="before")
    @classmethod
    def _nothing_is_an_empty_list(cls, value: Any) -> Any:
        return [] if value is None else value


@dataclass(frozen=True)
class Scenario:
    """A scenario's keys as given. They are checked when it is run."""

    keys: Mapping[str, Any]
    folder: Path = Path()
    """Where its files are looked for."""
    name: str = "scenario"
    path: Path | None = None

    @classmethod
    def load(cls, source: "str | Path | Mapping[str, Any] | Scenario") -> "Scenario":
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
        return check(Schema, self.keys, self.where)

    def first_seed(self) -> int:
        # Whatever else is missing, a sweep's cells may give.
        keys = {"topology": None, "trace": None, "seed": self.keys.get("seed", 1)}
        return replace(self, keys=keys).checked().seed

    def set(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with new values for dotted keys, such as `topology.storage`.

        An entry of a list goes by its position, and a strategy also by its label or name.
        """
        keys = copy.deepcopy(dict(self.keys))
        for dotted, value in changes.items():
            *parents, last = dotted.split(".")
            at: Any = keys
            for part in parents:
                slot = _slot(at, part, dotted)
                inner = at.get(slot) if isinstance(at, dict) else at[slot]
                at[slot] = self._opened(part if at is keys else "", inner)
                at = at[slot]
            at[_slot(at, last, dotted)] = copy.deepcopy(value)
        return replace(self, keys=keys)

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
        given = self.keys.get("strategies")
        entries = given if isinstance(given, list) else []
        chosen = [[entries[n] for n in _matches(entries, name)] or [name] for name in names]
        return self.set({"strategies": [entry for group in chosen for entry in group]})

    def _opened(self, section: str, value: Any) -> Any:
        """A value in the long form, which has keys to set."""
        if isinstance(value, dict | list):
            return value
        if value is None:
            return {}
        if section in ("topology", "trace"):
            is_file = (self.folder / str(value)).is_file()
            if is_file and section == "topology" and str(value).endswith((".yaml", ".yml")):
                return {"name": Path(value).stem} | read_yaml(self.folder / value)
            return {"file" if is_file else "name" if section == "topology" else "generator": value}
        return {"name": value}


def built_in_scenarios() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.yaml"))


def _slot(container: Any, part: str, dotted: str) -> Any:
    if isinstance(container, dict):
        return part
    if part.isdecimal() and int(part) < len(container):
        return int(part)
    found = _matches(container, part)
    if len(found) != 1:
        raise InputError(
            f"{dotted}: '{part}' names {len(found)} entries of that list; "
            f"use a label, or a position from 0 to {len(container) - 1}"
        )
    return found[0]


def _matches(entries: Sequence[Any], word: str) -> list[int]:
    """The positions of the entries with this label, else of those with this name."""
    spelt = [entry if isinstance(entry, dict) else {"name": entry} for entry in entries]
    labelled = [n for n, e in enumerate(spelt) if (e.get("label") or e.get("name")) == word]
    return labelled or [n for n, entry in enumerate(spelt) if entry.get("name") == word]
