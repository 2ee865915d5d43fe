import pytest

from precordia.recordings.text import MAX_TEXT_BYTES, read_text
from precordia.stream.errors import PrecordiaError

TEXT = 'id = "Müller"\nunit = "µV"\n'


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "cp1252"]
    + [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")],
)
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "t").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "t") == TEXT


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("# 心電図のモニターの設定ファイルです\n", "shift_jis"),
        ("t,acc_z [m/s²]\n" + "0.004,9.81\n" * 5000, "cp1252"),
        ("path,subject\né.hea,José\n" + "a.wav,Lee\n" * 300, "cp1252"),
        ("name = “Children’s ward”\n", "cp1252"),
        ("path,subject\na.hea,王小明\n", "gbk"),
        ("path,subject\na.hea,김민준\n", "cp949"),
        ("BMI,path\n21,a.wav\n", "utf-8"),
    ],
    ids=lambda value: value[:12],
)
def test_text_with_few_clues_to_its_encoding(tmp_path, text, encoding):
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


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le"])
def test_the_zeros_of_a_power_cut_are_dropped(tmp_path, encoding):
    half = (TEXT * 20).encode(encoding)
    (tmp_path / "t").write_bytes(half + bytes(514) + half + bytes(4096))
    assert read_text(tmp_path / "t") == TEXT * 40
