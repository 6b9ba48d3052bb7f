"""Mini-NDN's conf files: `[nodes]`, `[switches]` and `[links]`, with Mininet's link parameters."""

import re

from topologies.importers.records import Records

_LINK = re.compile(r"([^\s:]+)\s*:\s*([^\s:=]+)(\s.*)?")
_SETTING = re.compile(r"(?<![\w-])([\w-]+)\s*=")


def read_minindn(text: str, records: Records) -> None:
    records.directed, records.units = None, {"bandwidth": "Mbit"}
    section = ""
    for number, raw in records.lines(text):
        row = re.split(r"(?:^|\s)[#;]", raw)[0].strip()
        if row.startswith("[") and row.endswith("]"):
            section = row[1:-1].strip().lower()
        elif row and section in ("nodes", "switches"):
            name, _, rest = row.partition(":")
            records.add_node(name.strip(), _settings(rest), number)
        elif row and section == "links":
            link = _LINK.fullmatch(row)
            if not link or _SETTING.split(link[3] or "")[0].strip():
                raise records.fault(number, "expected a link, such as: a:b delay=10ms bw=100")
            settings = _settings(link[3] or "")
            if "loss" in settings:
                settings["loss (%)"] = settings.pop("loss")
            records.add_link(link[1], link[2], settings, number)


def _settings(text: str) -> dict[str, str]:
    _, *parts = _SETTING.split(text)
    return {key.lower(): value.strip() for key, value in zip(parts[::2], parts[1::2], strict=True)}
