import csv
import io
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdnbase.errors import InputError
from cdnbase.files.file_option import FileText
from cdnbase.files.sheet import Sheet


def objects(rows):
    file = FileText(Path("plan.csv"), f"node,object,note\n{rows}")
    sheet = Sheet(file, {"node": ["node"], "object": ["object"]}, ["node", "object"])
    return [(line, row["object"]) for line, row in sheet]


@pytest.mark.parametrize("later", ["plain", '"quoted"'])
def test_an_open_quote_does_not_swallow_the_rows_below(later):
    with pytest.raises(InputError, match=r"plan.csv, line 2: .*quotes"):
        objects(f'east,a,"open\nwest,b,{later}\n')


def test_a_quoted_cell_may_span_lines_and_be_padded():
    assert objects('east,a,"two\nlines" \nwest,b,\n') == [(2, "a"), (4, "b")]


@given(st.lists(st.text('a"\n ,;', min_size=1), max_size=5))
def test_what_the_csv_module_writes_reads_back(names):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(("east", name, "") for name in names)
    assert [name for _, name in objects(text.getvalue())] == names
