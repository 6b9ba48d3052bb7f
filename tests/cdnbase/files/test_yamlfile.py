import contextlib
import pickle

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from cdnbase.errors import InputError
from cdnbase.files import yamlfile
from cdnbase.files.yamlfile import line_of, parse_yaml, read_yaml
from cdnbase.options import Model, check


@pytest.mark.parametrize("name", ["NO", "on", "1.10", "007", "北京", "2024-01-02", "1:30", "NULL"])
def test_names_stay_text(name):
    assert parse_yaml(f"{name}: {name}", "x") == {name: name}


def test_only_a_bare_null_is_none():
    assert parse_yaml("a:\nb: ~\nc: null\nd: 'null'", "x") == dict.fromkeys("abc") | {"d": "null"}


def test_a_power_of_ten_is_a_number_or_a_name_as_the_field_wants():
    class Record(Model):
        count: int
        rate: float
        name: str

    data = pickle.loads(pickle.dumps(parse_yaml("{count: 1e3, rate: 1e-3, name: 1e3}", "x")))
    assert dict(check(Record, data, "x")) == {"count": 1000, "rate": 0.001, "name": "1e3"}


def test_merged_keys_give_way_to_own_keys_and_aliases_are_copies():
    data = parse_yaml("a: &a {x: 1, y: [2]}\nb: {x: 3, <<: *a}\nc: *a", "x")
    data["c"]["y"].append("4")
    assert (data["a"], data["b"]) == ({"x": "1", "y": ["2"]}, {"x": "3", "y": ["2"]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "f.yaml, line 3: 'a' is given twice, first on line 1"),
        ("a:\n\tb: 1", "line 2: not valid YAML.*not tabs"),
        ("a: [1, 2\nb: 3", "line 2: not valid YAML.*starts on line 1"),
        ("a: 1\n---\nb: 2", "line 3: a second document"),
        ("a: &a [*a]", "line 1: no &a is complete"),
        ("a: !!python/name:len x", "tag .* is not supported"),
        ("[a]: 1", "a key must be plain text"),
        ("a: \x07", "control characters"),
        ("[" * 60 + "]" * 60, "limit of 50 levels"),
    ],
)
def test_errors_name_the_line_and_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(text, "f.yaml")


def test_aliases_count_in_full_against_the_limit_on_values(monkeypatch):
    monkeypatch.setattr(yamlfile, "MAX_VALUES", 1000)
    lines = ["a0: &a0 x", *(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]" for n in range(40))]
    with pytest.raises(InputError, match="limit of 1,000 values"):
        parse_yaml("\n".join(lines), "x")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_read_the_same(tmp_path, encoding):
    path = tmp_path / "f.yaml"
    path.write_bytes("# note\r\nnodes:\r\n  - a\r\n  - name: Zürich\r\n".encode(encoding))
    assert read_yaml(path) == {"nodes": ["a", {"name": "Zürich"}]}
    assert line_of(path, ["nodes", 1, "absent"]) == 4
    assert line_of(path, ["absent"]) is None


words = st.text("aN0.1:#-é北 ", max_size=5)


@given(st.recursive(words | st.none(), lambda x: st.lists(x) | st.dictionaries(words, x)))
def test_what_pyyaml_writes_reads_back(data):
    assert parse_yaml(yaml.safe_dump(data), "x") == data


@given(st.lists(st.sampled_from([*"[]{},\n'\"\\!?|", ": ", "- ", "&a ", "*a", "<<", "b", "  "])))
def test_any_text_gives_plain_data_or_an_input_error(pieces):
    with contextlib.suppress(InputError):
        assert isinstance(parse_yaml("".join(pieces), "x"), dict | list | str | None)
