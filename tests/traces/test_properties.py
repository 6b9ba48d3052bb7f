import struct
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cdnbase.errors import InputError
from traces.codes import Codebook, encode
from traces.log import Log
from traces.placement import place
from traces.stats import log_locality, summarise
from traces.write import write_log

# Every example writes its files anew.
reusing_files = settings(suppress_health_check=list(HealthCheck))

names = st.text("a7 0,;|\t\"'=-#.é北\n", min_size=1, max_size=6).filter(
    lambda name: name == name.strip() and name != "-"
)
requests = st.lists(
    st.tuples(st.integers(0, 10**8), names, st.none() | st.integers(1, 2**31), st.none() | names),
    min_size=1,
    max_size=12,
).map(lambda rows: sorted(rows, key=lambda row: row[0]))


def make_log(rows):
    schema = {"time": float, "object": str, "size": int, "client": str}
    frame = pl.DataFrame([(ms / 1000, *rest) for ms, *rest in rows], schema, orient="row")
    coded = {label: encode(frame[label]) for label in ("object", "client")}
    frame = frame.with_columns(codes for codes, _ in coded.values())
    return Log(frame, {label: known for label, (_, known) in coded.items()}, source="test")


@pytest.mark.parametrize(("name", "file_format"), [("a.csv.zst", "csv"), ("a.parquet", "parquet")])
@reusing_files
@given(requests)
def test_what_is_written_reads_back_the_same(rows, tmp_path, name, file_format, table):
    write_log(make_log(table), tmp_path / name, file_format)
    found = rows((tmp_path / name).read_bytes(), "time object size client")
    assert found == [(ms / 1000, *rest) for ms, *rest in table]


@reusing_files
@given(requests)
def test_oracle_general_reads_back_and_points_to_the_next_request(read, tmp_path, table):
    log = make_log(table)
    write_log(log, tmp_path / "a.bin", "oracleGeneral")
    data = (tmp_path / "a.bin").read_bytes()
    assert read(data).rows["object"].equals(log.rows["object"])
    assert read(data).rows["time"].to_list() == [row[0] // 1000 for row in table]
    wanted = [row[1] for row in table]
    for k, (_, _, size, following) in enumerate(struct.iter_unpack("<IQIq", data)):
        later = wanted[k + 1 :]
        assert following == (k + 2 + later.index(wanted[k]) if wanted[k] in later else -1)
        assert size >= (table[k][2] or 1)


@reusing_files
@given(
    st.datetimes(datetime(1980, 1, 1), datetime(2060, 1, 1)),
    st.integers(-48, 56),
    st.sampled_from(["%d/%b/%Y:%H:%M:%S %z", "%Y-%m-%dT%H:%M:%S%z", "%b %d, %Y %I:%M:%S %p %z"]),
)
def test_dates_agree_with_the_standard_library(rows, moment, quarter_hours, pattern):
    moment = moment.replace(microsecond=0, tzinfo=UTC)
    local = moment.astimezone(timezone(timedelta(minutes=15 * quarter_hours)))
    assert rows(f"time\tobject\n{local:{pattern}}\ta\n", "time") == [(moment.timestamp(),)]


def test_codes_follow_first_appearance_across_batches():
    rng, book = np.random.default_rng(0), Codebook()
    batches = [
        [*map(str, rng.integers(40_000, size=size)), None] for size in (0, 9, 700, 50_000) * 2
    ]
    codes = pl.concat([book.code(pl.Series(batch, dtype=pl.String)) for batch in batches])
    values = [value for batch in batches for value in batch]
    assert book.names().to_list() == [name for name in dict.fromkeys(values) if name is not None]
    assert book.names().gather(codes).to_list() == values


SOUND = [
    b"time,object,size,client,lat,lon,duration,category,range_start,range_end\n"
    b'0,a,10,c,48,7,5,x,0,4\n1.5,"b,c",20,d,43,5,6,y,-1,-1\n9000,a,10,,,,,,,\n',
    b"date;time;url;site;status\n14.11.2023;22:13:20;a;east;200\n15.11.2023;1:00;b;west;404\n",
    b"0 1 100\n1 2 200\n2 1 100\n",
    b"a\nb\na\n",
    b'c - - [01/Jul/1995:00:00:01 -0400] "GET /a HTTP/1.0" 200 6245\n' * 3,
    b"1700000000.123 5 192.0.2.1 TCP_MISS/200 100 GET http://a/ - DIRECT/- text/html\n" * 3,
    b"#Fields: date time cs-uri-stem sc-bytes\n" + b"2023-11-14\t22:13:20\t/a\t5\n" * 3,
    struct.pack("<IQIq", 5, 7, 100, -1) * 3,
]
pieces = st.binary(max_size=3) | st.sampled_from(
    [*(bytes([byte]) for byte in b'\n\r\t ,;"#-:.\0'), b"1e999", b"nan", b"9" * 25, b"\xff\xfe"]
)
edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), pieces), max_size=4)


@settings(reusing_files, max_examples=200)
@given(st.sampled_from(SOUND), edits)
def test_a_damaged_file_gives_a_sound_trace_or_a_message(read, star, data, changes):
    for where, cut, piece in changes:
        at = int(where * len(data))
        data = data[:at] + piece + data[at + cut :]
    try:
        log = read(data)
        trace = place(log, star, np.random.default_rng(0))
    except InputError as error:
        assert "requests" in str(error)
        assert "of another format" not in str(error)
        return
    assert trace.time_s[0] == 0
    assert (np.diff(trace.time_s) >= 0).all()
    assert trace.catalogue.size_bytes.min() >= 1
    assert set(trace.object) == set(range(len(trace.catalogue)))
    assert summarise(log, log_locality(log, None, 5))["requests"] == len(trace)
