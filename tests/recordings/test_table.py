import pytest
from hypothesis import given
from hypothesis import strategies as st

from precordia.recordings.numerals import to_number
from precordia.recordings.table import read_table
from precordia.recordings.text import MAX_TEXT_BYTES, read_text
from precordia.stream.errors import PrecordiaError

TEXT = 'id = "Müller"\nunit = "µV"\n'
ROWS = [{"path": "a b.hea", "start_s": "1"}, {"path": "é.hea", "start_s": ""}]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "cp1252", "mac_roman"]
    + [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")],
)
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "t").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "t") == TEXT


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("# Пациент в первой палате, кровать у окна\n", "cp1251"),
        ("# 心電図のモニターの設定ファイルです\n", "shift_jis"),
        ("name = 'Jürgen Köhler'\n", "cp850"),
    ],
)
def test_other_code_pages(tmp_path, text, encoding):
    (tmp_path / "t").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "t") == text


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"PK\3\4...", "save it as CSV"), (bytes(range(256)), "neither text"), (None, "no such file")],
)
def test_what_is_not_text_is_refused(tmp_path, content, cause):
    if content:
        (tmp_path / "t").write_bytes(content)
    with pytest.raises(PrecordiaError, match=cause):
        read_text(tmp_path / "t")


def test_size_limit(tmp_path):
    (tmp_path / "t").write_bytes(b"x" * (MAX_TEXT_BYTES + 1))
    with pytest.raises(PrecordiaError, match="16 MB"):
        read_text(tmp_path / "t")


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


@pytest.mark.parametrize(
    "cell", ["-1234.5", "-1234,5", "−1 234,5", "-1,234.5", "-1.234,5", "-1'234.5", "-1,2345E+03"]
)
def test_numbers(cell):
    assert to_number(cell) == -1234.5


@pytest.mark.parametrize("cell", ["15.01.2024", "1,2,3", "12 mV", ""])
def test_not_numbers(cell):
    assert to_number(cell) is None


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
