import re
from pathlib import Path

import pytest

from cdnbase.errors import InputError
from cdnbase.files.yamlfile import parse_yaml
from topologies.load import load_with_source
from traces.stats import summarise

INPUTS = Path(__file__).parents[1] / "fixtures/inputs"
USUAL = {"requests": 6, "objects": 3, "requested_bytes": 11_000, "span_s": 5, "malformed": 0}
CLIENTS = USUAL | {"clients": 3}
CASES = {
    **dict.fromkeys(["xff-then-proxy.log", "seconds-before-bytes.log", "alb.log"], CLIENTS),
    **dict.fromkeys(["host-in-ident-place.log", "msec-and-request-time.csv"], CLIENTS),
    **dict.fromkeys(["row-id-and-request.csv", "cloudflare.ndjson", "haproxy.log"], CLIENTS),
    **dict.fromkeys(["syslog-prefix.log", "docker-compose.log", "w3c-quoted.log"], CLIENTS),
    **dict.fromkeys(["comment-header-commas.csv", "comment-header-many-commas.csv"], USUAL),
    "squid-whole-seconds.log": CLIENTS,
    "host-column.csv": USUAL,
    "w3c-c-status.log": CLIENTS | {"ignored": 1},
    "filetime.csv": {"requests": 3, "span_s": 100, "first_time_s": 1_709_287_200},
}
T = 1_709_287_200
CLF = '192.0.2.1 - - [01/Mar/2024:10:00:00 +0000] "GET /a HTTP/1.1" 200 '


def case(name):
    return (INPUTS / name).read_bytes()


def table(header, row, count=6):
    return header + "\n" + "".join(row(k) + "\n" for k in range(count))


@pytest.mark.parametrize("name", CASES)
def test_a_file_that_was_misread_or_refused_gives_its_right_figures(read, name):
    figures = summarise(read(case(name)), None)
    assert {key: figures[key] for key in CASES[name]} == CASES[name]


@pytest.mark.parametrize(
    ("name", "nodes", "links"),
    [
        *((f"map-{name}", 4, 4) for name in ("rocketfuel.cch", "networkx.edgelist", "caida.txt")),
        *((f"map-{name}", 3, 2) for name in ("brite.brite", "inet.txt")),
        ("map-gexf.gexf", 4, 4),
    ],
)
def test_a_map_that_was_misread_or_refused_is_whole(name, nodes, links):
    found = load_with_source(name, INPUTS, 1)
    assert found.counts() == (nodes, links, 1)
    if "gexf" in name:
        assert [link.delay_s * 1000 for link in found.topology.links[:-1]] == [5, 4, 7, 2]


def test_notes_and_messages_about_odd_files_are_true(read):
    assert "'East' and 'EAST'" in read(case("site-case.csv")).notes[0]
    assert "is UTF-8 but for a few bytes" in read(case("stray-byte.csv")).notes[0]
    with pytest.raises(InputError, match="binary log of the 1998 World Cup"):
        read(case("worldcup.bin"))


@pytest.mark.parametrize(
    ("content", "figures"),
    [
        (case("ats-pipes.log"), USUAL),
        (case("ats-pipes.log").replace(b"demo/1.0", b"a (b; c, d)"), USUAL),
        (case("ats-pipes.log").replace(b"|", b" "), USUAL),
        (case("ratings-no-header.tsv"), {"objects": 3, "span_s": 5, "requested_bytes": 6 * 65536}),
        (table("time,url", lambda k: f"0.{k * 7 % 5},/a"), {"span_s": 5}),
        (
            table("", lambda k: f"2024-03-0{k + 1} 10:00:00 /{k % 2} 443 1{k % 2}"),
            {"span_s": 5 * 86400, "requested_bytes": 63},
        ),
        (table("Wann,Was", lambda k: f"{k},o{k % 2}"), {"objects": 2, "span_s": 5}),
        (table("request_time,url", lambda k: f"0.{k * 7 % 5},/a"), {"span_s": 5}),
        (table("url,n", lambda k: f"/a,{404 if k == 9 else 200}", 30), {"span_s": 29}),
        (table("time,url,size", lambda k: f"{k},/a,0.00{k}"), {"requested_bytes": 6 * 65536}),
        (table("id,time,title", lambda k: f"{k},{k},t{k % 2}"), {"objects": 2}),
        (table("time,object", lambda k: f"{k * 10**10},a"), {"span_s": 5e7}),
        (table("", lambda k: f"{k % 2}::7::5::{T + k}"), {"requests": 6}),
        (table("", lambda k: f"{k * 7 % 5} {k % 2} 10", 30), {"requests": 30}),
    ],
    ids=lambda value: str(value)[:30],
)
def test_the_advice_in_a_refusal_works_when_it_is_followed(read, content, figures):
    with pytest.raises(InputError) as refusal:
        read(content)
    advice = re.search(r"in a scenario's trace, (.*?)\)", str(refusal.value))[1]
    found = summarise(read(content, **parse_yaml(advice, "advice")), None)
    assert {key: found[key] for key in figures} == figures


@pytest.mark.parametrize(
    ("header", "row", "first"),
    [
        ("time,timestamp,url", lambda k: f"0.{k * 7 % 5},{T + k},/a", {"time": T}),
        ("date,time,url", lambda k: f"2024-03-01 10:00:0{k},12,/a", {"time": T}),
        ("took,when,what", lambda k: f"3,{T + k},/a", {"time": T, "object": "/a"}),
        ("time,id,link", lambda k: f"{k},f{k * 7}c,/a", {"object": "/a"}),
        ("key,time,url", lambda k: f"{k},{k},/a", {"object": "/a"}),
        ("", lambda k: f"web-{k} " + CLF + "5", {"object": "/a"}),
        ("", lambda k: f"2024-03-0{k + 1} " + CLF + "5", {"object": "/a"}),
        ("", lambda k: "web-7d9f nginx " + CLF + "5", {"client": "192.0.2.1"}),
        ("", lambda k: f"access.log.{k}:" + CLF + "5", {"client": "192.0.2.1"}),
        ("", lambda k: CLF.replace("/a", f"/{k % 2}") + f"0 70{k % 2}", {"size": 700}),
        ("", lambda k: CLF + f"2 70{k}", {"size": 2}),
        ("", lambda k: CLF + f'5{k} "-" "-" h{k}.example.com', {"object": "h0.example.com/a"}),
        ("time,url,content_length,bytes", lambda k: f"{k},/a,{'55' * (k == 3)},70", {"size": 70}),
        ("time,url,size,bytes", lambda k: f"{k},/a,0.25,70", {"size": 70}),
        ("time,host,url", lambda k: f"{k},192.0.2.{k},/a", {"object": "/a", "client": "192.0.2.0"}),
        ("time,host,url,size", lambda k: f"{k},pc{k}.example.net,/a,5", {"object": "/a"}),
        ("time,host,url", lambda k: f"{k},web{k % 2},/a", {"object": "/a"}),
        ("time,vhost,url", lambda k: f"{k},2024-03-01,/a", {"object": "/a"}),
        ("time,url,response", lambda k: f"{k},/a,{250 + k}", {"object": "/a"}),
        ("time,url,client", lambda k: f"{k},/a,[2001:db8::1]:{k}", {"client": "2001:db8::1"}),
        ("time,url,client", lambda k: f'{k},/a,"192.0.2.1, 10.0.0.{k}"', {"client": "192.0.2.1"}),
        ("time,url,client", lambda k: f'{k},/a,"Doe, Jo"', {"client": "Doe, Jo"}),
        ("time,url", lambda k: f"{638448840000000000 + k * 10**7},/a", {"time": T}),
    ],
)
def test_where_the_values_contradict_a_name_the_reading_that_fits_is_taken(
    read, header, row, first
):
    figures = summarise(read(table(header, row)), None)
    assert figures["requests"] == 6
    assert figures["first_requests"][0].items() >= first.items()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a\nb\na\n", {"map": {"size": 2}}, "one id on each line.*leave map out"),
        ("a\nb\na\n", {"time_format": "ms"}, "time_format cannot apply"),
        ("time,url\n2024-03-01 10:00,a\n", {"time_format": "ms"}, "the times are dates"),
        ("time,url,x\n0,a,HIT\n", {"map": {"status": "x"}}, "no HTTP statuses"),
        ("time,url\n0,a\n", {"log_format": '[$time_local] "$request"'}, "fits none"),
        ("time,url\n0,a\n", {"log_format": " - [] "}, "single quotes"),
        ("time,url\n0,a\n", {"log_format": "%h", "format": "csv"}, "keep one"),
        ("time,url\n0,a\n", {"format": "json"}, "none of its first lines is a JSON object"),
        (b"\xd4\xc3\xb2\xa1\2\0\4\0", {}, "a packet capture"),
        ("2024/03/01 10:00:00 [error] 7#7: no file\n", {}, "nginx's error log"),
    ],
)
def test_an_option_that_cannot_be_obeyed_and_a_format_that_is_not_read_are_named(
    read, content, options, message
):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_version_is_read_only_where_nothing_else_claims_its_column(load):
    text = "time,name,version,etag\n0,a,1.0,x\n1,a,1.1,x\n2,a,,y\n3,a,1.0,y\n"
    assert load(text, map={"object": "name"}).version.tolist() == [0, 1, -1, 0]
    assert load(text, map={"object": "name", "version": "etag"}).version.tolist() == [0, 0, 1, 1]
    assert load(text, map={"object": ["name", "version"]}).version is None
    assert load(text.replace("version", "Version"), map={"object": "name"}).version is None
    with_it, without = (load(text, map={"object": "name"} | x) for x in ({}, {"version": "none"}))
    assert (list(with_it), with_it.notes) == (list(without), without.notes)


@pytest.mark.parametrize("versions", [("HTTP/1.1", "HTTP/2.0"), ("1.1", "2")])
def test_the_version_of_http_is_no_version_of_the_object(load, versions):
    text = "time,method,url,version\n0,GET,/a,{}\n1,GET,/a,{}\n".format(*versions)
    assert load(text).version is None
    assert load(text, map={"version": "version"}).version.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("others", "objects"),
    [
        (["/a HTTP/1.1"], 1),
        (["https://y.example/a HTTP/2.0"], 2),
        (["https://y.example/a HTTP/2.0", "/a HTTP/1.1"], 3),
        (["https://y.example/a HTTP/2.0", "/a HTTP/1.1"] * 5, 1),
    ],
)
def test_haproxy_names_one_object_under_both_versions_of_http(read, others, objects):
    line = (
        "192.0.2.1:4000 [01/Mar/2024:10:00:00.100] web~ pool/s1 0/0/1/2/3 200 1000 - - ---- "
        '1/1/0/0/0 0/0 "GET {}"\n'
    )
    log = read("".join(map(line.format, ["https://x.example/a HTTP/2.0"] * 30 + others)))
    assert len(log.names["object"]) == objects
    assert any("its path alone" in note for note in log.notes) == (objects == 1)
