import gzip

import pytest

from cdnbase.errors import InputError
from cdnbase.files import text
from traces.readers import buffer

CLEAN = "time,object,size\n0.5,007,1000\n1.25,café,2000\n2,7,3000\n"
EXPECTED = [(0.5, "007", 1000), (1.25, "café", 2000), (2, "7", 3000)]
T = 1_700_000_000  # 14 November 2023, 22:13:20 UTC

SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "  "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("0.5", '"0,5"').replace("1.25", '"1,25"'),
    "german thousands": CLEAN.replace(",", ";").replace(".", ",").replace("000", ".000"),
    "english thousands": CLEAN.replace("1000", '"1,000"').replace("2000", "2 000"),
    "header case and padding": CLEAN.replace("time,object,size", " TIME , Object ,Size "),
    "commented header": "# " + CLEAN,
    "padded cells": CLEAN.replace(",", " , "),
    "quotes": "".join(f'"{line}"\n' for line in CLEAN.replace(",", '", "').splitlines()),
    "title": "Requests by time, object and size,,\nExported 2023-11-14\n\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "comments": CLEAN.replace("\n1.25", "\n# noon\n1.25"),
    "repeated header": CLEAN.replace("\n2,", "\n\ufefftime,object,size\n2,"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators below the header": CLEAN.replace("0\n", "0,\n"),
    "a stray zero": CLEAN.replace("007", "007\0"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "unsorted": "time,object,size\n2,7,3000\n0.5,007,1000\n1.25,café,2000\n",
    "fractions of bytes": CLEAN.replace("1000", "999.6").replace("2000", "2e3"),
    "units in cells": CLEAN.replace("1000", "1 kB").replace("0.5", "500ms"),
    "units in the header": "time_ms,object,Size (KB)\n500,007,1\n1250,café,2\n2000,7,3\n",
    "a note over two lines": CLEAN.replace("size", "size,note").replace("1000", '1000,"a\nb"'),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(read, form):
    log = read(SAVED[form])
    assert log.spelled_out()["time", "object", "size"].rows() == EXPECTED
    assert (log.ignored, log.malformed) == (0, 0)


@pytest.mark.parametrize(
    "cell",
    [
        "1700000000",
        "1700000000000",
        "1700000000000000",
        "1700000000000000000",
        "1.7E+09",
        "20231114221320",
        "20231114221320000",
        "20231114T221320Z",
        "2023-11-14T22:13:20",
        "2023-11-14 22:13:20.000",
        "2023-11-14T22:13:20Z",
        "2023-11-14T23:13:20+01:00",
        "2023-11-14 17:13:20,0 -0500",
        "2023-11-15 03:43:20+0530",
        "2023-11-14 23:13:20+01",
        "2023-11-14 22:13:20 UTC",
        "2023/11/14 22:13:20",
        "14/11/2023 22:13:20",
        "11/14/23 10:13:20 PM",
        "14.11.2023 23:13:20 CET",
        "14-Nov-2023 22:13:20",
        "Tue, 14 Nov 2023 22:13:20 GMT",
        "November 14, 2023 10:13:20 pm",
    ],
)
def test_a_time_may_be_written_in_many_ways(rows, cell):
    assert rows(f"time;object\n{cell};a\n", "time") == [(T,)]


def test_dates_and_clocks_may_come_alone_or_in_two_columns(rows):
    assert rows("date,object\n2023-11-14,a\n", "time") == [(T - 80_000,)]
    assert rows("time,object\n12:00:01 AM,a\n22:13,b\n", "time") == [(1,), (79_980,)]
    assert rows("Date,Time,URL\n14.11.2023,22:13:20,a\n", "time") == [(T,)]
    assert rows("time,object\n14h00 318 2023,a\n", "time", time_format="%Hh%M %j %Y") == [
        (T - 29_600,)
    ]


@pytest.mark.parametrize(
    ("cells", "message", "option", "expected"),
    [
        (
            "01/02/1970;5",
            "day or the month.*--time-format dmy",
            {"time_format": "dmy"},
            (2678400, 5),
        ),
        ("01/02/1970;5", "time_format: dmy", {"time_format": "mdy"}, (86400, 5)),
        ("45000.4166666667;5", "count of days", {"time_format": "s"}, (45000.4166666667, 5)),
        ("19700102;5", "date or seconds", {"time_format": "ymd"}, (86400, 5)),
        ("1;1,234", "'1,234' may be a fraction.*--decimal", {"decimal": "point"}, (1, 1234)),
        ("1;1.234", "'1.234' may be a fraction", {"decimal": "comma"}, (1, 1234)),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(rows, cells, message, option, expected):
    content = f"time;size;object\n{cells};a\n"
    with pytest.raises(InputError, match=message):
        rows(content)
    assert rows(content, "time size", **option) == [expected]


def test_one_day_past_the_twelfth_settles_the_order(rows):
    assert rows("time,object\n01/02/1970,a\n01/13/1970,b\n", "time") == [(86400,), (12 * 86400,)]


@pytest.mark.parametrize("size", ["-", "0", "-1", "", "N/A"])
def test_a_missing_size_comes_from_the_objects_other_rows(load, size):
    trace = load(f"time,object,size\n0,a,{size}\n1,a,10\n2,b,30\n3,c,{size}\n")
    assert trace.catalogue.size_bytes.tolist() == [10, 30, 20]
    assert not any("differed" in note for note in trace.notes)


def test_names_stay_text(rows):
    names = ["007", "7", "7.0", "NO", "1.10", "null", "NaN", "北京", "#tag", '5" disk', "-12"]
    content = "object,time\n" + "".join(f"{name},0\n" for name in names)
    assert rows(content, "object") == [(name,) for name in names]


@pytest.mark.parametrize(
    ("name", "encoding"), [("北京欢迎你", "gbk"), ("Москва", "cp1251"), ("Größe", "cp1252")]
)
def test_a_code_page_is_guessed_aloud_or_given(read, name, encoding):
    data = f"time,object\n0,{name}\n".encode(encoding)
    for log in (read(data), read(data, encoding=encoding)):
        assert log.names["object"].to_list() == [name]
    assert "guess" in read(data).notes[0]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("noon,a,1", "'noon' is no valid time"),
        ("17000,a,1", "'17000' is no valid time"),
        ("#VALUE!,a,1", "'#VALUE!' is no valid time"),
        ("inf,a,1", "'inf' is no valid time"),
        (f"{T}, ,1", "it has no object"),
        (f"{T},a,big", "'big' is no valid size"),
        (f"{T},a,1e30", "'1e30' is no valid size"),
        (f"{T},a", "it has too few cells"),
        (f"{T},a,b,1", "it has more than 3 cells"),
        (f'{T},"a,1', "a quote is never closed"),
    ],
)
def test_a_malformed_row_is_skipped_and_shown_by_line(read, monkeypatch, row, cause):
    monkeypatch.setattr(text, "BLOCK_BYTES", 100)
    good = f"{T},ok,1\n"
    log = read(f"Title\ntime,object,size\n\n{good * 10}{row}\n{good * 3}")
    assert (len(log), log.malformed, log.names["object"].to_list()) == (13, 1, ["ok"])
    assert log.notes[-1].endswith(f"1 of 14 rows as malformed: line 14: {cause}")


def test_many_malformed_rows_are_an_error_unless_allowed(read):
    content = "time,object\n" + "0,a\n" * 80 + "x,a\n" * 20
    with pytest.raises(InputError, match=r"(?s)20 of 100 rows.*line 82.*--max-malformed 0.2"):
        read(content)
    assert read(content, max_malformed=0.2).malformed == 20


@pytest.mark.parametrize("start", ["time,object\n0,a\n", "0 1 100\n"])
def test_a_table_that_is_mostly_garbage_is_not_taken_for_ids(read, start):
    with pytest.raises(InputError):
        read(start + "garbage\n" * 50)


def test_a_size_in_a_comma_separated_file_may_group_its_digits(rows):
    assert rows('time,object,size\n0,a,"65,536"\n', "size") == [(65536,)]


def test_a_line_past_the_limit_is_refused(read):
    for end in ("", "\n0,b\n"):
        with pytest.raises(InputError, match="line longer than the limit of 1MiB"):
            read("time,object\n0," + "a" * 2**20 + end)


def test_too_many_columns_are_refused(read):
    with pytest.raises(InputError, match="limit of 10,000 columns"):
        read("time,object" + ",x" * 10_000 + "\n0,a\n")


def test_a_file_that_expands_without_measure_is_refused(tmp_path):
    path = tmp_path / "zeros.gz"
    path.write_bytes(gzip.compress(bytes(2**20)) * 100)
    with pytest.raises(InputError, match="500 times its size"):
        sum(map(len, text.read_blocks(path, 2**40)))
    with pytest.raises(InputError, match="more than the limit of 1MiB"):
        sum(map(len, text.read_blocks(path, 2**20)))


def test_a_trace_past_the_limit_can_still_be_read_in_part(rows, monkeypatch):
    content = "time,object\n" + "".join(f"{n * 37 % 400},o{n % 90}\n" for n in range(400, 0, -1))
    parts = [{"head": 20}, {"start": "9s", "end": "40s", "head": 5}, {"sample": 0.1}]
    expected = [rows(content, "time object", **part) for part in parts]
    monkeypatch.setattr(text, "BLOCK_BYTES", 300)
    monkeypatch.setattr(buffer, "_THIN_AFTER_ROWS", 50)
    monkeypatch.setattr(buffer, "MAX_REQUESTS", 200)
    assert [rows(content, "time object", **part) for part in parts] == expected
    with pytest.raises(InputError, match="limit of 200 requests; take a part"):
        rows(content)


def test_text_files_that_cannot_be_read_say_why(tmp_path):
    (tmp_path / "image").write_bytes(bytes(range(256)))
    for name, cause in (("gone", "no such file"), (".", "folder"), ("image", "binary")):
        with pytest.raises(InputError, match=cause):
            text.read_text(tmp_path / name)


def test_a_clock_without_a_date_keeps_its_zone(rows):
    content = "time,object\n09:30:00Z,b\n10:00:00+01:00,a\n"
    assert rows(content, "time object") == [(32_400, "a"), (34_200, "b")]


def test_times_that_may_mix_up_days_are_reported(read):
    assert "on one day" in read("time,object\n23:59:59,a\n00:00:01,b\n").notes[0]
    assert "'date' is not used" in read("date,time,object\n2024-01-01,5,a\n").notes[0]
    assert not read("date,time,object\n2024-01-01,00:00:05,a\n").notes
