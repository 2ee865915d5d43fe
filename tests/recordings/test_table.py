import pytest
from hypothesis import given
from hypothesis import strategies as st

from precordia.recordings.table import read_table
from precordia.stream.errors import PrecordiaError

ROWS = [{"path": "a b.hea", "start_s": "1"}, {"path": "é.hea", "start_s": ""}]


def table(tmp_path, text, required=("path",)):
    (tmp_path / "t.csv").write_text(text)
    return read_table(tmp_path / "t.csv", required)


@pytest.mark.parametrize(
    "text",
    [
        "path,start_s\na b.hea,1\né.hea,",
        "sep=;\nPATH ; Start S;\n a b.hea ;1;\n;;\né.hea\n",
        'Cohort, second visit\n\npath\tstart_s\n"a b.hea"\t"1"\npath\tstart_s\né.hea\t\n\n',
        "Cohort|\n# by hand\npath|start_s\na b.hea|1\né.hea|\n",
    ],
)
def test_tables_read_the_same_however_they_were_saved(tmp_path, text):
    assert table(tmp_path, text) == ROWS


def test_rows_know_their_lines_and_numbers(tmp_path):
    first, second, third = table(tmp_path, 'Title\n\npath;age\n"a\nb";61,5\n\nc;NA\nd;old\n')
    assert (first.line, first.number("Age"), first.number("absent")) == (4, 61.5, None)
    assert (second.line, second.number("age")) == (7, None)
    with pytest.raises(PrecordiaError, match=r"t\.csv, line 8: age is 'old'"):
        third.number("age")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("file,age\na,1\n", "no column 'path'; line 1 has file, age"),
        ("path,age\na,61,5\n", "line 2: 3 cells under 2"),
        ("path,Age,age\n", "two columns are named 'age'"),
        ('path,age\na,1\n"b,2\nc,3', "line 3: a quote is never closed"),
        ("\n\n", "empty"),
    ],
)
def test_faults_are_named(tmp_path, text, cause):
    with pytest.raises(PrecordiaError, match=cause):
        table(tmp_path, text)


@given(st.binary(max_size=60) | st.text('path,;"\n\r\t #', max_size=40).map(str.encode))
def test_any_bytes_give_rows_or_one_line(tmp_path_factory, content):
    path = tmp_path_factory.mktemp("table") / "t.csv"
    path.write_bytes(content)
    try:
        rows = read_table(path, ["path"])
    except PrecordiaError as error:
        assert "\n" not in str(error)
    else:
        assert all("path" in row for row in rows)
