import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdnbase.errors import InputError
from topologies.network_map import Link

CLEAN = "source,target,delay_ms,bandwidth_mbps,cost\nNO,007,2.5,1000,3\n007,7,10,155.5,1.5\n"
LINKS = (Link("NO", "007", 0.0025, 1e9, 3), Link("007", "7", 0.01, 155.5e6, 1.5))
RING = "from,to,delay_ms\n" + "".join(f"n{i},n{(i + 1) % 30},1\n" for i in range(30))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1000", "1.000"),
        CLEAN.replace("1000", '"1,000"'),
        CLEAN.replace("1000", "1 000"),
        CLEAN.replace("1000", "1e3"),
        CLEAN.replace("2.5", "2500 us").replace("1000", "1Gbps"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,,,,\n"),
        CLEAN.replace("\n", "\n# a comment\n"),
        CLEAN.upper(),
        CLEAN.replace("cost\n", "cost\n-,-,ms,-,EUR\n"),
        CLEAN.replace("cost", "cost,remark").replace(",3\n", ',3,"two\nlines, at least"\n'),
        CLEAN.replace("cost", "cost,remark").replace(",3\n", ',3,"never closed\n'),
        "a,b,delay,bandwidth,cost\n,,[us],[Gbit/s]\nNO,007,2500,1,3\n007,7,10000,0.1555,1.5",
        "# " + CLEAN,
        "Backbone links, 2024\nsep=,\n\n" + CLEAN,
        CLEAN.replace("\n007", "\n" + CLEAN.split()[0] + "\n007"),
        CLEAN.replace("source,target,delay_ms", " Node A , Node B ,Latency (ms)"),
        CLEAN.replace("source,target", "Von,Nach"),
        CLEAN.replace("_ms", "").replace("_mbps", ""),
        "Cost;Speed [Gbit/s];Delay in s;To;From\n3;1;0,0025;007;NO\n1,5;0,1555;0,01;7;007",
    ],
)
def test_a_table_as_people_save_it_gives_the_links_of_the_clean_one(read, text):
    assert read(text).topology.links[:-1] == LINKS


@pytest.mark.parametrize(
    "text", ["a,b\nb,c\n", "a b\nb c", "A,B\na,b\nb,c", "src;dst\na;b\nb;c", "# links\na\tb\nb\tc"]
)
def test_two_columns_are_read_with_or_without_a_header(read, text):
    assert [link.a + link.b for link in read(text).topology.links[:-1]] == ["ab", "bc"]


def test_the_other_link_keys_are_columns_too(read):
    text = "a,b,class,loss,jitter_ms,queue,bw,reverse_bandwidth,miles\nx,y,sat,1%,2,1KiB,5,1,100"
    expected = Link("x", "y", 804.672e-6, 5e6, 1, "sat", 1e6, 0.01, 0.002, 1024)
    assert read(text).topology.links[0] == expected


def test_assumed_units_and_unused_columns_are_reported(read):
    notes = read("a,b,delay,weight,owner\nx,y,5,2,us").topology.notes
    assert "assumed that delay without a unit is ms (option: delay_unit)" in notes
    assert "read 'weight' as the cost of a link" in notes
    assert "ignored attributes of links (1): owner" in notes


@pytest.mark.parametrize(
    ("column", "cell", "option", "field", "value"),
    [
        ("cost", "1,500", {"decimal": "comma"}, "cost", 1.5),
        ("cost", "1,500", {"decimal": "point"}, "cost", 1500),
        ("cost", "1.500", {"decimal": "comma"}, "cost", 1500),
        ("delay", "0.005", {"delay_unit": "s"}, "delay_s", 0.005),
        ("delay", "5000", {"delay_unit": "us"}, "delay_s", 0.005),
        ("bandwidth", "1000000000", {"bandwidth_unit": "bit"}, "bandwidth_bps", 1e9),
        ("length", "200000", {"length_unit": "m"}, "delay_s", 0.001),
    ],
)
def test_an_ambiguous_number_names_the_option_that_settles_it(
    read, column, cell, option, field, value
):
    text = f"from;to;{column}\nx;y;{cell}\n" + "".join(f"y;n{i};\n" for i in range(30))
    with pytest.raises(InputError, match=f"set the option {next(iter(option))}"):
        read(text)
    assert getattr(read(text, **option).topology.links[0], field) == value


def test_two_encodings_of_an_accent_are_one_name_and_two_cases_are_reported(read):
    topology = read("from,to\nx,Gen\u00e8ve\ny,Gene\u0300ve\ny,X\n").topology
    assert topology.names == ["x", "Gen\u00e8ve", "y", "X", "origin"]
    assert "kept apart nodes whose names look alike (1): x and X" in topology.notes


def test_a_few_malformed_rows_are_skipped_and_shown_by_line(read):
    found = read(RING + "n0,x,-1\nn0,,1\nn0,y,1,5\n")
    (note,) = (note for note in found.topology.notes if note.startswith("skipped"))
    assert note.startswith("skipped malformed rows (3): line 32 (delay_ms: '-1' is negative)")
    assert "line 34 (4 cells under 3 headings" in note
    assert found.counts() == (30, 30, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            RING + "n0,x,soon\n" * 11,
            r"line 32: .*'soon' is not a number \(malformed rows: 11 of 41",
        ),
        ("x,y,10,100\ny,z,5,100\n", "line 1: no header says what the columns are"),
        ("from,to,cost,Cost\nx,y,1,2\n", "two columns are called 'cost'"),
        ("from,to,bandwidth (MB/s)\nx,y,1\n", "reads as bytes"),
        ("from,to,delay_ms\n,,us\nx,y,2\n", "line 2: 'us' is not the unit of 'delay_ms'"),
        ("from,to,loss\nx,y,2\n", "for a percentage, write 2%"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


names = st.text("xN07.,;|\"'é北 ", min_size=1, max_size=6).filter(lambda x: x == x.strip())


@given(st.lists(names, min_size=2, max_size=6, unique=True), st.sampled_from(",;\t"), st.data())
def test_what_the_csv_module_writes_reads_back(read, nodes, delimiter, data):
    rows = [(nodes[0], node, data.draw(st.integers(0, 10**7)) / 100) for node in nodes[1:]]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("source", "target", "cost"), *rows])
    assert [(x.a, x.b, x.cost) for x in read(text.getvalue()).topology.links[:-1]] == rows


@pytest.mark.parametrize("pairs", [["12", "23", "31"], ["34", "12", "23"], ["AB", "BC"]])
def test_a_link_between_nodes_with_names_like_headings_is_no_header(read, pairs):
    found = read("".join(f"node{a},node{b}\n" for a, b in pairs))
    assert found.counts().links == len(pairs)


@pytest.mark.parametrize("header", ["node1,node2", "Backbone\nnode1,node2", "source,target"])
def test_a_header_of_two_columns_is_no_link(read, header):
    assert read(f"{header}\nsource,x\nx,y\n").counts() == (3, 2, 1)


def test_a_repeated_header_of_two_columns_is_no_link(read):
    assert read("from,to\nx,y\nfrom,to\ny,z\n").counts() == (3, 2, 1)


@pytest.mark.parametrize(
    ("heading", "delay_s"),
    [("delays", 0.005), ("DELAYS", 0.005), ("delay_s", 5), ("delayS", 5), ("Delays (s)", 5)],
)
def test_the_s_of_a_plural_is_not_seconds(read, heading, delay_s):
    assert read(f"from,to,{heading}\nx,y,5\n").topology.links[0].delay_s == delay_s


def test_a_price_is_a_column_and_a_negative_one_is_refused(read):
    text = "from,to,price_per_mbps\n" + "".join(f"x,n{i},0.5\n" for i in range(9))
    assert read(text).topology.links[0].price_per_mbps == 0.5
    with pytest.raises(InputError, match="price_per_mbps: '-2' is negative"):
        read(text + "x,y,-2\n")
