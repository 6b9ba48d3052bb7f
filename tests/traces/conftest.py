import pytest

from cdnbase.options import check
from topologies.model import Topology
from topologies.network_map import Link, Node
from traces.load import load_trace
from traces.readers.files import read_log
from traces.readers.spec import FileSpec


@pytest.fixture(scope="session")
def star():
    """An origin and three sites, with clients in the ratio 1:1:2."""
    sites = (
        Node("east", "cache", lat=48.0, lon=7.0, clients=1),
        Node("west", "cache", lat=48.0, lon=-4.0, clients=1),
        Node("south", "cache", lat=43.0, lon=5.0, clients=2),
    )
    links = tuple(Link("origin", site.name) for site in sites)
    return Topology((Node("origin", "origin"), *sites), links)


@pytest.fixture
def load(star, tmp_path):
    """Load text or bytes as a trace file on `star`."""

    def load(content, seed=1, **options):
        data = content.encode() if isinstance(content, str) else content
        (tmp_path / "requests.csv").write_bytes(data)
        return load_trace({"file": "requests.csv", **options}, star, tmp_path, seed)[0]

    return load


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a trace file, without placing it."""

    def read(content, **options):
        data = content.encode() if isinstance(content, str) else content
        (tmp_path / "requests").write_bytes(data)
        return read_log(
            check(FileSpec, {"file": "requests", **options}, "trace").resolved(tmp_path)
        )

    return read


@pytest.fixture
def rows(read):
    """Read as `read` does, and give (time, object, size), or the `fields` asked for."""

    def rows(content, fields="time object size", **options):
        return read(content, **options).spelled_out().select(fields.split()).rows()

    return rows
