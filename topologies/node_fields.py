"""Field types for a node's client prefixes, its other names and its program's configuration."""

import ipaddress
import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import PurePath
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from cdnbase.errors import InputError
from cdnbase.files.file_option import FileText
from topologies.network_map import ConfigFile


def _entries(value: object, separators: str, example: str) -> list[str]:
    """The entries of a list, or of one text as a cell of a table holds them."""
    if value is None:
        return []
    entries = value if isinstance(value, list | tuple) else re.split(separators, str(value))
    if isinstance(value, Mapping) or not all(isinstance(e, str | int | float) for e in entries):
        raise InputError(f"expected a list such as {example}, not {value!r:.60}")
    return [text for entry in entries if (text := str(entry).strip())]


def _parse_prefix(text: str) -> str:
    try:
        address = ipaddress.ip_interface(text)
    except ValueError:
        raise InputError(
            f"{text!r:.60} is not a prefix; write it like 192.0.2.0/24 or 2001:db8::/32"
        ) from None
    if int(address.ip) != int(address.network.network_address):
        raise InputError(
            f"'{text}' has bits set beyond its length; did you mean {address.network}?"
        )
    return str(address.network)


def _parse_prefixes(value: object) -> tuple[str, ...]:
    entries = _entries(value, r"[\s,;]", "[192.0.2.0/24, '2001:db8::/32']")
    return tuple(dict.fromkeys(map(_parse_prefix, entries)))


def _parse_aliases(value: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_entries(value, "[,;]", "[FR, BE]")))


def _parse_config(value: object) -> ConfigFile:
    """From a file's name, or from the `name` and `text` that a stored topology holds."""
    if isinstance(value, ConfigFile):
        return value
    if not isinstance(value, Mapping):
        file = FileText.read(value)
        return ConfigFile(file.path.name, file.text)
    if set(value) != {"name", "text"} or not all(isinstance(v, str) for v in value.values()):
        raise InputError(f"expected a file's name, or the keys name and text, not {value!r:.60}")
    return ConfigFile(PurePath(value["name"]).name, value["text"])


_AS_LIST = WithJsonSchema({"type": ["array", "string"], "items": {"type": ["string", "number"]}})

Prefixes = Annotated[
    tuple[str, ...], PlainValidator(_parse_prefixes), PlainSerializer(list), _AS_LIST
]
Aliases = Annotated[
    tuple[str, ...], PlainValidator(_parse_aliases), PlainSerializer(list), _AS_LIST
]
Config = Annotated[
    ConfigFile,
    PlainValidator(_parse_config),
    PlainSerializer(lambda config: asdict(config)),
    WithJsonSchema({"type": ["string", "object"]}),
]
