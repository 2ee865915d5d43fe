import json
import re
import tomllib

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from precordia.monitor.config import load_config
from precordia.monitor.config.toml_repair import repair
from precordia.monitor.names import checked_topic_level, distinct, topic_level
from precordia.stream import PrecordiaError
from precordia.tests.support.needs import ROOT

PATIENT = '[[patients]]\nid = "bed-1"\n[[patients.devices]]\ndriver = "simulator"\n'
CLEAN = f"""[mqtt]
url = "mqtt://broker.example"
[alarms]
asystole_s = 4.5
{PATIENT}[[patients]]
id = "bed-2"
name = "Zoë, 1,5 m from the “door”"
[[patients.devices]]
driver = "replay"
path = 'C:\\records\\up03.hea'
loop = true
"""


@pytest.fixture
def load(tmp_path):
    def written_and_loaded(text, encoding="utf-8"):
        (tmp_path / "config.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "config.toml")

    return written_and_loaded


def test_the_shipped_config_is_ready_to_run_on_loopback():
    config = load_config(ROOT / "config.toml")
    assert [model.name for model in config.prepare()] == ["aortic_stenosis", "murmur"]
    assert config.mqtt.address.is_loopback
    assert config.http.address.is_loopback


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_any_encoding_reads_like_the_clean_file(load, encoding):
    assert load(CLEAN.replace("\n", "\r\n"), encoding) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("[mqtt]\nurl", "[MQTT]\nURL"),
        ('"replay"', '"Replay"'),
        ("mqtt://", "MQTT://"),
        ("true", "True"),
        ("4.5", "4,5"),
        ('"bed-2"', "“bed-2”"),
        ("id = ", "id\u00a0=\u00a0"),
        ("'C:\\records\\up03.hea'", '"C:\\records\\up03.hea"'),
        ('"bed-2"', "‘bed-2’  # it’s “new”"),
        ('[[patients]]\nid = "bed-2', '[[Patients]]\nid = "bed-2'),
        ("loop = true\n", "loop = true\n```\n"),
        ("[mqtt]", "Settings of ward 3\n\n[mqtt]"),
    ],
)
def test_habits_of_typing_read_like_the_clean_file(load, clean, typed):
    assert load(CLEAN.replace(clean, typed)) == load(CLEAN)


def test_curly_quotes_may_hold_apostrophes_and_stand_in_lists(load):
    own = "name = “Children’s ward”  # it’s by the window\nalarms = { asystole_s = 4,5 }\n"
    text = PATIENT.replace("[[patients.d", f"{own}[[patients.d") + "channels = [“ecg”, “pcg”]"
    (patient,) = load(text).patients
    assert (patient.name, patient.alarms.asystole_s) == ("Children’s ward", 4.5)
    assert patient.devices[0].channels == ("ecg", "pcg")


@given(st.text(st.sampled_from("aZ.,=#'\"\\“”’ \n\u00a014")))
def test_repair_changes_no_valid_string(value):
    escaped = json.dumps(value, ensure_ascii=False)
    multiline = '""' + escaped.replace("\\\\", "\\u005c").replace("\\n", "\n") + '""'
    text = f"a = {escaped}  # {value!r}\nb = [{multiline}]\n"
    assume(not re.match(r"([aZ]:|\.\.?)[\n\"]", value))  # It would look like a Windows path.
    assume(not re.match(r"\.\.?\\", value))
    assert tomllib.loads(repair(text)) == tomllib.loads(text)


def test_paths_are_relative_to_the_file(load, tmp_path):
    config = load(f'[analysis]\nmodels = ["Murmur", "mine"]\n{PATIENT}')
    assert config.storage.dir == tmp_path / "precordia-data"
    assert config.analysis.models == ("murmur", tmp_path / "mine")


def test_a_patient_inherits_the_shared_limits(load):
    own = PATIENT.replace("[[patients.devices]]", "alarms.asystole_s = 6\n[[patients.devices]]")
    limits = load(f"[alarms]\nbradycardia_bpm = 45\n{own}").patients[0].alarms
    assert (limits.bradycardia_bpm, limits.tachycardia_bpm, limits.asystole_s) == (45, 140, 6)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[mqtt]\nulr = 'x'", "mqtt.ulr: unknown key; did you mean url?"),
        ("[mqtt]\nurl = 'http://host'", "mqtt.url: should start with embedded://"),
        ("[mqtt]\nurl = 'mqtt://host:99999'", "mqtt.url: should be like"),
        ("[mqtt]\nurl = 'embedded://0.0.0.0'", "needs credentials"),
        ("[http]\nlisten = '0.0.0.0:8765'", "needs credentials"),
        ("[http]\nlisten = 'localhost'", "http.listen: needs a port"),
        ("[alarms]\nbradycardia_bpm = 100\ntachycardia_bpm = 90", "must be below"),
        ("[alarms]\nasystole_s = nan", "alarms.asystole_s: should be"),
        ("[patients]\nid = 'a'", "needs double brackets"),
        ("[[patients]]\nid = 'a'", "patients[1].devices: is missing"),
        (PATIENT + "sped = 2", "patients[1].devices[1].sped: unknown key; did you mean speed?"),
        (PATIENT.replace("simulator", "fitbit"), "driver: 'fitbit' is none of"),
        (PATIENT.replace("bed-1", "bed/#"), "patients[1].id: 'bed/#' becomes part of MQTT topics"),
        (PATIENT.replace("bed-1", ".."), "patients[1].id"),
        (PATIENT.replace("bed-1", "status"), "is taken"),
        (PATIENT + PATIENT.replace("bed", "BED"), "used 2 times"),
        ("[mqtt]\nurl = ", "not valid TOML"),
        ("name = 'a'\nNAME = 'b'\n", "at line 2"),
        ("name = 'a'\n'NAME' = 'b'", "given twice"),
        ("name: ward-7\n", "at line 1"),
        ("Name ward-7\n", "at line 1"),
        ("mqtt.url mqtt://host\n", "at line 1"),
        ("[storage]\nquota_gb = 1,000\n", "at line 2"),
        pytest.param("\na" + ".a" * 20_000 + " = 1", "16 dotted parts (at line 2)", id="key"),
        pytest.param("[a" + ' . "a"' * 20_000 + "]", "16 dotted parts", id="table"),
        pytest.param("x = {a" + ".A" * 20_000 + " = 1}", "16 dotted parts", id="inline"),
        pytest.param("x = " + "“a" * 500_000, "at line 1", id="unclosed"),
    ],
)
def test_a_mistake_is_named_in_one_line(load, text, complaint):
    with pytest.raises(PrecordiaError, match=r"^\S*config.toml: .*\Z") as refusal:
        load(text)
    assert complaint in str(refusal.value)


def test_a_password_is_never_shown(load, tmp_path, monkeypatch):
    monkeypatch.setenv("BROKER_PASSWORD", "s3cr/t@")
    (tmp_path / "password").write_text("s3cr/t@\r\n")
    for keys in (
        "url = 'mqtt://nurse:s3cr%2Ft@@host'",
        "username = 'nurse'\npassword = 's3cr/t@'",
        "username = 'nurse'\npassword_env = 'BROKER_PASSWORD'",
        "username = 'nurse'\npassword_file = 'password'",
    ):
        mqtt = load(f"[mqtt]\n{keys}").mqtt
        assert mqtt.login().password.get_secret_value() == "s3cr/t@"
        assert "s3cr" not in f"{mqtt!r} {mqtt.login()!r}"
    with pytest.raises(PrecordiaError) as refusal:
        load("[mqtt]\nurl = 'ftp://nurse:s3cret@host'")
    assert "s3cret" not in str(refusal.value)


@given(st.lists(st.text(max_size=80), max_size=4))
def test_any_texts_make_safe_and_distinct_names(texts):
    names = distinct(map(topic_level, texts * 2))
    assert len({checked_topic_level(name).casefold() for name in names}) == 2 * len(texts)
