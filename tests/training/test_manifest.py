import pytest

from precordia.stream.errors import PrecordiaError
from precordia.training.manifest import LabelColumns, cohort_to_train, read_manifests


@pytest.fixture
def read(tmp_path):
    (tmp_path / "sub").mkdir()
    for name in ("a.wav", "b.wav", "c.wav", "sub/d.wav"):
        (tmp_path / name).touch()

    def cohort(*texts, label=("sick",), subject_label=(), negative=None, encoding="utf-8"):
        paths = [tmp_path / f"{number}.csv" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, encoding=encoding)
        tables = read_manifests(paths, LabelColumns(label, subject_label))
        return cohort_to_train([entry for table in tables for entry in table], label[0], negative)

    return cohort


def test_a_spreadsheets_export_reads_like_a_clean_file(read, tmp_path):
    text = "Path;Subject;Age;SICK\r\na.wav;Zoë;71,5;Yes\r\nsub\\d.wav;ZOË;;1,0\r\nb.wav;p2;;FALSE"
    cohort = read(text, encoding="utf-16")
    assert cohort.labels.tolist() == [1, 1, 0]
    assert [entry.subject for entry in cohort.entries] == ["Zoë", "Zoë", "p2"]
    assert (cohort.entries[1].path, cohort.ages[0]) == (tmp_path / "sub/d.wav", 71.5)


@pytest.mark.parametrize("name", ["Zoë\u00a0A", "Zoë  A", "Zoe\u0308 A", "Zoë A\u200b"])
def test_names_that_read_the_same_are_one_person_site_or_class(read, name):
    rows = f"a.wav,Zoë A,Zoë A,Zoë A\nb.wav,{name},{name},{name}\nc.wav,p2,Annex,0"
    cohort = read(f"path,subject,site,sick\n{rows}")
    assert cohort.subjects.tolist() == [0, 0, 1]
    assert (cohort.site_names, cohort.site_index(name)) == (["Annex", "Zoë A"], 1)
    assert cohort.classes == ["0", "zoë a"]


def test_each_manifest_uses_the_columns_that_it_has_and_unlabelled_rows_are_left_out(read):
    cohort = read(
        "path,subject,murmur,person\na.wav,p1,,present\nb.wav,p2,0,absent\ngone.wav,p3,,unknown\n",
        "path,subject,abnormal\nc.wav,p4,1\n",
        label=("murmur", "abnormal"),
        subject_label=("person",),
    )
    assert cohort.labels.tolist() == [-1, 0, 1]
    assert cohort.subject_labels.tolist() == [1, 0, 1]


def test_the_negative_class_comes_first(read):
    text = "path,subject,sick\na.wav,p1,severe\nb.wav,p2,None\nc.wav,p3,mild\n"
    assert read(text).classes == ["none", "mild", "severe"]
    assert read(text, negative="Mild").classes == ["mild", "none", "severe"]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a.wav,p1,,1\nb.wav,p2,,1", "every row is of class '1'"),
        ("a.wav,p1,,left\nb.wav,p2,,right", "name one of left, right with --negative"),
        ("a.wav,p1,,1\ngone.wav,p2,,0", "line 3: gone.wav: no such file"),
        ("a.wav,,,1", "line 2: subject is empty"),
        ("a.wav,p1,,", "no row has a label in sick"),
        ("a.wav,p1,x,1\nb.wav,p1,y,0", "line 3: subject p1 is at both x and y"),
        ("a.wav,p1,,1\n./a.wav,p2,,0", "line 3: ./a.wav already belongs to p1"),
        ("a.wav,p1,,1,9,3", "line 2: end_s is not after start_s"),
        ("a.wav,p1,,1,soon", "line 2: start_s is 'soon'"),
    ],
)
def test_faults_are_named(read, rows, cause):
    with pytest.raises(PrecordiaError, match=cause):
        read(f"path,subject,site,sick,start_s,end_s\n{rows}\n")
