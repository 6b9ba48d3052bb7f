"""`cdnbed trace`: describe, convert and generate request traces."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from testbed.cli.options import AsJson
from testbed.cli.terminal import print_json, printable, warn
from topologies.inputs.errors import InputError

if TYPE_CHECKING:
    from topologies.model import Topology
    from traces.log import Log

app = typer.Typer(help="Describe, convert and generate request traces.", no_args_is_help=True)


def _option(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar)


Text = str | None
Format = Annotated[
    Text,
    _option(
        "csv, webcachesim, ids, oracleGeneral, wikimedia, meta, clf, squid, w3c or parquet. "
        "Default: detected.",
        "NAME",
    ),
]
Map = Annotated[
    list[str] | None,
    _option("A column's name or number, or none. Repeatable.", "FIELD=COLUMN"),
]
TimeFormat = Annotated[
    Text, _option("s, ms, us, ns, min, h, d; dmy, mdy, ymd; or a strftime pattern.", "FORMAT")
]
Decimal = Annotated[Text, _option("The decimal mark: point or comma.", "MARK")]
Encoding = Annotated[Text, _option("Such as cp1251. Default: detected.", "NAME")]
DefaultSize = Annotated[Text, _option("For objects that have no size.", "SIZE")]
MaxMalformed = Annotated[Text, _option("The share of rows that may be malformed.", "SHARE")]
Start = Annotated[Text, _option("From this time since the first request, such as 2h.", "TIME")]
End = Annotated[Text, _option("Up to this time since the first request.", "TIME")]
Sample = Annotated[Text, _option("This share of the objects, with all their requests.", "SHARE")]
Head = Annotated[Text, _option("At most this many requests.", "N")]

Out = Annotated[Path | None, typer.Option(metavar="FILE", help="The file to write.")]
To = Annotated[
    Text,
    typer.Option(metavar="FORMAT", help="csv, parquet or oracleGeneral. Default: by the name."),
]
Force = Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")]
Sites = Annotated[
    Text, typer.Option("--topology", metavar="NAME_OR_FILE", help="Place requests on its sites.")
]


@app.command()
def stats(
    context: typer.Context,
    files: Annotated[list[str], typer.Argument(help="Files or patterns, merged in time order.")],
    as_json: AsJson = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw it to a PNG, SVG or PDF file.")
    ] = None,
    topology: Sites = None,
    near_km: Annotated[float, typer.Option(min=0, help="Compare sites this near.")] = 5.0,
    format: Format = None,
    map: Map = None,
    time_format: TimeFormat = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    default_size: DefaultSize = None,
    max_malformed: MaxMalformed = None,
    start: Start = None,
    end: End = None,
    sample: Sample = None,
    head: Head = None,
) -> None:
    """Count a trace's requests and objects, and measure its sizes, popularity and locality."""
    from traces.stats import log_locality, summarise

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {plot}: end the name with one of .png, .svg, .pdf")
    sites = _topology(topology, seed=1)
    log = _read(files, context)
    locality = log_locality(log, sites, near_km)
    figures = summarise(log, locality)
    if plot:
        from testbed.results.folder import writing
        from traces.plots import draw_trace

        with writing(plot) as draft:
            draw_trace(log, locality).savefig(draft, dpi=130)
        typer.echo(f"Wrote {plot}", err=True)
    if as_json:
        print_json(figures)
        return
    for heading, text in _in_words(figures, near_km):
        typer.echo(f"{heading:<18}{printable(text)}")


@app.command()
def convert(
    context: typer.Context,
    files: Annotated[
        list[str],
        typer.Argument(help="Files to read, then the file to write unless --out is given."),
    ],
    out: Out = None,
    to: To = None,
    force: Force = False,
    as_json: AsJson = False,
    format: Format = None,
    map: Map = None,
    time_format: TimeFormat = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    default_size: DefaultSize = None,
    max_malformed: MaxMalformed = None,
    start: Start = None,
    end: End = None,
    sample: Sample = None,
    head: Head = None,
) -> None:
    """Write a trace as CSV, Parquet or oracleGeneral, compressed if the name ends so."""
    if out is None and len(files) > 1:
        *files, last = files
        out = Path(last)
    out, to = _destination(out, to, force)
    _write(_read(files, context), out, to, as_json)


@app.command()
def generate(
    generator: Annotated[str, typer.Argument(help="A name from `cdnbed list`, such as zipf.")],
    file: Annotated[Path | None, typer.Argument(help="The file to write.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="An option, as in a scenario. Repeatable."),
    ] = None,
    topology: Sites = None,
    seed: Annotated[int, typer.Option(min=0, help="As in a scenario.")] = 1,
    out: Out = None,
    to: Annotated[
        Text, typer.Option("--to", "--format", metavar="FORMAT", help="As for convert.")
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write a synthetic trace. It names sites only if a topology is given."""
    from testbed import plugins
    from topologies.inputs.yamlfile import parse_yaml
    from topologies.model import Node, Topology
    from traces.load import load_trace
    from traces.write import as_log

    plugins.load([])
    out, to = _destination(out or file, to, force)
    spec = {
        key.removeprefix("trace."): parse_yaml(value, f"--set {key}")
        for key, value in _pairs(settings, "--set", "requests=1000").items()
    }
    sites = _topology(topology, seed)
    anywhere = Topology((Node("site", "cache"),), ())
    trace, _ = load_trace({**spec, "generator": generator}, sites or anywhere, Path.cwd(), seed)
    _write(as_log(trace, sites), out, to, as_json)


def _read(files: list[str], context: typer.Context) -> "Log":
    """Read with the command's options, which are named as a scenario's keys are."""
    from topologies.inputs.schema import check
    from traces.readers.files import read_log
    from traces.readers.spec import FileSpec

    given = {key: context.params.get(key) for key in FileSpec.model_fields}
    given |= {"file": files, "map": _pairs(given["map"], "--map", "object=url")}
    spec = check(FileSpec, {key: value for key, value in given.items() if value}, "options")
    return read_log(spec.resolved(Path.cwd()))


def _pairs(texts: list[str] | None, flag: str, example: str) -> dict[str, str]:
    pairs = {}
    for text in texts or []:
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"{flag} {text}: write it like {example}")
        pairs[key.strip()] = value.strip()
    return pairs


def _topology(name: str | None, seed: int) -> "Topology | None":
    if name is None:
        return None
    from topologies.load import load_topology

    return load_topology(name, Path.cwd(), seed)[0]


def _destination(out: Path | None, to: str | None, force: bool) -> tuple[Path, str]:
    from traces.write import output_format

    if out is None:
        raise InputError("name the file to write, last or with --out, such as requests.csv")
    to = output_format(out, to)
    if out.exists() and not out.is_file():
        raise InputError(f"{out}: is not a plain file; name one to write")
    if out.exists() and not force:
        raise InputError(f"{out}: exists; choose another name, or replace it with --force")
    return out, to


def _write(log: "Log", out: Path, to: str, as_json: bool) -> None:
    from testbed.results.folder import writing
    from traces.write import write_log

    with writing(out) as draft:
        notes = [*log.notes, *write_log(log, draft, to)]
    objects = log.rows["object"].n_unique()
    if as_json:
        counts = {"ignored": log.ignored, "malformed": log.malformed, "unselected": log.unselected}
        facts = {"file": str(out), "format": to, "requests": len(log), "objects": objects}
        print_json(facts | counts | {"notes": notes})
        return
    for note in notes:
        warn(note, "note")
    typer.echo(f"Wrote {len(log):,} requests for {objects:,} objects to {out} as {to}")


def _in_words(figures: dict[str, Any], near_km: float) -> list[tuple[str, str]]:
    from topologies.inputs.units import approximate_size as size

    rows = [("format", figures["format"])]
    rows += [(key, f"{figures[key]:,}") for key in ("requests", "objects", "ignored", "malformed")]
    optional = ("unselected", "clients", "sites", "categories")
    rows += [(key, f"{figures[key]:,}") for key in optional if figures[key]]
    span = str(timedelta(seconds=round(min(figures["span_s"], 1e13))))
    if 3e8 < figures["first_time_s"] < 5e9:
        span += (
            f" from {datetime.fromtimestamp(figures['first_time_s'], UTC):%Y-%m-%d %H:%M:%S} UTC"
        )
    rows += [
        ("span", span),
        ("bytes requested", size(figures["requested_bytes"])),
        ("bytes in objects", size(figures["object_bytes"])),
        ("object size", ", ".join(f"{k} {size(v)}" for k, v in figures["size_bytes"].items())),
        ("Zipf exponent", _number(figures["zipf_alpha"])),
        ("asked for once", f"{figures['asked_once_share']:.1%} of objects"),
    ]
    if locality := figures["locality"]:
        near = f"within {near_km:g} km"
        pairs = near if locality["near_km"] else f"at any distance; none is known to be {near}"
        weak = locality["correlation_under_0.4_share"]
        skew = f"99th percentile over median of {locality['sites']:,} sites"
        rows += [
            ("load skew", f"{_number(locality['load_skew'])} ({skew})"),
            ("pairs of sites", f"{locality['pairs']:,} {pairs}"),
            (
                "load correlation",
                _spread(locality["load_correlation"])
                + ("" if weak is None else f"; {weak:.0%} of pairs under 0.4"),
            ),
            ("top-20% Jaccard", _spread(locality["top_20_jaccard"])),
        ]
    return rows + [("note", note) for note in figures["notes"]]


def _number(value: float | None) -> str:
    return "too little data" if value is None else f"{value:.2f}"


def _spread(points: dict[str, float] | None) -> str:
    if points is None:
        return _number(None)
    return ", ".join(f"{key} {points[key]:.2f}" for key in ("p5", "median", "p95"))
