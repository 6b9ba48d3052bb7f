import json
import random

import pytest

from cdnbase.errors import InputError
from cdnbase.files import text
from tests.traces.producers import (
    PREFIXES,
    PRODUCERS,
    RARER_PREFIXES,
    SETTINGS,
    expected,
    hits,
    write,
)
from traces.stats import summarise

FIELDS = "time object size client"


@pytest.mark.parametrize("producer", PRODUCERS)
def test_seeded_requests_read_back_the_same_under_each_prefix(read, producer):
    file_format, has_host, _ = PRODUCERS[producer]
    for prefix in PREFIXES:
        requests = hits(producer + prefix)
        log = read(write(producer, requests, prefix))
        assert log.spelled_out()[FIELDS.split()].rows() == expected(requests, has_host), prefix
        assert (log.formats, log.malformed) == ((file_format,), 0)
        assert len(log) + log.ignored == len(requests)
        assert "duration" not in log.rows


@pytest.mark.parametrize("name", SETTINGS)
def test_a_server_that_is_set_up_another_way_reads_back_the_same(rows, name):
    (has_host, line), requests = SETTINGS[name], hits(name)
    assert rows("\n".join(map(line, requests)), FIELDS) == expected(requests, has_host)


@pytest.mark.parametrize("prefix", RARER_PREFIXES)
@pytest.mark.parametrize("producer", ["combined", "nginx"])
def test_rarer_prefixes_are_taken_off_too(rows, producer, prefix):
    requests = hits(prefix, 8)
    content = "".join(prefix + line for line in write(producer, requests).splitlines(True))
    assert rows(content, FIELDS) == expected(requests, PRODUCERS[producer][1])


def test_json_is_found_behind_any_prefix_unless_it_is_only_a_cell(rows):
    assert rows('[web] @cee: {"time": 1, "url": "/a", "size": 5}\n') == [(1, "/a", 5)]
    assert rows("time\turl\tsize\tmore\n" + '1\t/a\t5\t{"id": 7}\n' * 3) == [(1, "/a", 5)] * 3


def test_an_access_log_may_start_with_the_servers_errors(read):
    errors = '2024/03/01 10:00:00 [error] 7#7: no file, request: "GET /x HTTP/1.1"\n' * 20
    log = read(errors + write("combined", hits(2)))
    assert (len(log), log.malformed) == (len(expected(hits(2), False)), 0)


def test_a_forwarded_address_may_have_a_port(rows):
    fields = "#Fields: date time cs-uri-stem c-ip X-Forwarded-For\n"
    line = "2024-03-01 10:00:00 /a 10.0.0.1 192.0.2.1:5123,+10.0.0.2\n"
    assert rows(fields + line, "client") == [("192.0.2.1",)]


@pytest.mark.parametrize(
    "dump",
    [
        json.dumps,
        lambda records: json.dumps(records, indent=2, ensure_ascii=False),
        lambda records: "\n".join(json.dumps(record, indent=1) for record in records),
        lambda records: json.dumps({"ok": True, "result": records, "errors": [{"code": 1}]}),
    ],
)
def test_json_records_may_stand_in_an_array_or_over_many_lines(rows, monkeypatch, dump):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1999)
    requests = hits(1)
    document = dump([json.loads(line) for line in write("caddy", requests).splitlines()])
    assert rows(document, FIELDS) == expected(requests, has_host=True)
    with pytest.raises(InputError, match=r"record \d+ is not valid JSON"):
        rows(document[:5000])


def test_a_bad_json_line_spoils_no_other_and_keeps_its_number(read):
    good = '{"time": 1, "url": "/a", "status": 200}\n'
    odd = ["\n", good[:20] + "\n", '{"time": 2, "url": "/\\x22", "status": 200}\n', '{"time": 3}\n']
    log = read(good * 3 + "".join(odd) + good)
    assert (len(log), log.ignored, log.malformed) == (5, 1, 1)
    assert log.names["object"].to_list() == ["/a", "/\\x22"]
    assert "line 5: it is not a line of this format" in log.notes[-1]


def test_a_containers_other_messages_are_ignored_but_a_damaged_request_is_not(read):
    noise = ["nginx: ready"] * 20 + ['[error] 7#7: no file, request: "GET /x"', '1.2.3.4 "GET /cut']
    requests = hits(2)
    content = "".join(f"{PREFIXES['containerd'](line)}\n" for line in noise)
    log = read(content + write("combined", requests, "containerd"))
    assert (len(log), log.malformed) == (len(expected(requests, False)), 1)
    assert any("ignored 21 of 52 lines as other messages" in note for note in log.notes)


def test_a_range_header_counts_only_where_the_server_obeyed_it(load):
    line = '[steam] 10.0.0.1 / - - - [01/Mar/2024:10:00:00 +0000] "GET /a HTTP/1.1" {} {} "-" "x" '
    asked = [(206, 100, "bytes=0-99"), (206, 50, "bytes=950-"), (200, 1000, "bytes=0-99")]
    trace = load("".join(f'{line.format(*row)}"HIT" "h" "{row[2]}"\n' for row in asked))
    assert list(trace.catalogue.names) == ["steam/a#bytes=0-99", "steam/a#bytes=950-999", "steam/a"]
    assert trace.catalogue.size_bytes.tolist() == [100, 50, 1000]


@pytest.mark.parametrize(
    ("log_format", "line"),
    [
        (
            "$msec|$host|$remote_addr|$http_user_agent|$request|$status|$body_bytes_sent",
            "{time}.000|{host}|{client}|{agent}|{line}|{status}|{size}",
        ),
        (
            "log_format main '$request_time [$time_local] $upstream_addr $http_x_forwarded_for '\n"
            "    '$remote_addr $request_method $scheme://$host$uri$is_args$args "
            "$bytes_sent($status)';",
            "0.1 [{local}] a:80, b:80 {client}, 10.0.0.2 10.0.0.1 {method} "
            "https://{host}{path} {size}({status})",
        ),
        (
            r'LogFormat "%V:%p %a %D %t \"%r\" \"%{User-Agent}i\" %>s %I %O" mine',
            '{host}:443 {client} 1234 [{local}] "{line}" "{agent}" {status} 77 {size}',
        ),
        (
            r"%{%Y-%m-%d %T}t.%{msec_frac}t\t%h\t%{Host}i\t%m\t%U%q\t%s\t%B",
            "{day} {clock}.000\t{client}\t{host}\t{method}\t{path}\t{status}\t{size}",
        ),
        (
            "log_format a '$remote_addr $server_name $host ' # who's asking\n"
            "  '[$time_local] \"$request\" $status $bytes_sent';",
            '{client} _ {host} [{local}] "{line}" {status} {size}',
        ),
        ('%h %v %t "%r" %s %>s %b', '{client} {host} [{local}] "{line}" 302 {status} {size}'),
        (
            "%<chi> [%<cqtn>] %<{Host}cqh> %<cqhm> %<cquc> %<pssc> %<pscl>",
            "{client} [{local}] x {method} {host}{path} {status} {size}",
        ),
    ],
)
@pytest.mark.parametrize("prefix", ["none", "syslog"])
def test_a_servers_own_format_string_reads_its_log(rows, log_format, line, prefix):
    requests = hits(log_format)
    content = "".join(f"{PREFIXES[prefix](hit.fill(line))}\n" for hit in requests)
    assert rows(content, FIELDS, log_format=log_format) == expected(requests, has_host=True)


def damaged(rng, data):
    pieces = [
        *(bytes([mark]) for mark in b'\n\t ,|"\\{}[]:#=%$<-.\0'),
        b"1e999",
        b"\xff",
        b"9" * 25,
    ]
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(data) + 1)
        data = data[:at] + rng.choice([*pieces, b""]) + data[at + rng.choice([0, 1, 1, 30]) :]
    return data


def test_damaged_logs_and_format_strings_give_a_result_or_a_message(read, runs=100):
    rng, outcomes = random.Random(21), set()
    for _ in range(runs):
        producer = rng.choice(list(PRODUCERS))
        data = write(producer, hits(rng.random(), rng.randint(1, 4)), rng.choice(list(PREFIXES)))
        options = {}
        if rng.random() < 0.2:
            own = rng.choice(
                [b'$remote_addr - - [$time_local] "$request"', b'%h %l %u %{%d/%b}t "%r"']
            )
            options = {"log_format": damaged(rng, own).decode(errors="replace")}
        try:
            outcomes.add(
                summarise(read(damaged(rng, data.encode()), **options), None)["requests"] > 0
            )
        except InputError as error:
            assert "of another format" not in str(error)
            assert "requests" in str(error) or "log_format" in str(error)
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
