import io
import sys

import pytest

from precordia.monitor.accounts.users import UserStore

CONFIG = """
[http]
listen = "0.0.0.0:8765"
[analysis]
models = []
[[patients]]
id = "bed-1"
devices = [{ driver = "simulator" }]
"""


@pytest.fixture
def users(precordia, tmp_path, monkeypatch):
    (tmp_path / "config.toml").write_text(CONFIG)

    def run(*arguments, password="a long secret\r\n"):
        monkeypatch.setattr(sys, "stdin", io.StringIO(password))
        return precordia("users", *arguments)

    return run


def test_users_are_added_changed_and_removed(users, precordia, tmp_path):
    path = tmp_path / "precordia-data/users.json"
    assert "precordia users add" in precordia("check")[2]
    assert users("add", "Anna", "--role", "Nurse", "--patient", "BED-1")[0] == 0
    assert precordia("check")[0] == 0
    assert users()[1] == "Anna: nurse, only bed-1\n"
    assert "$argon2id$" in path.read_text() and "secret" not in path.read_text()
    assert path.stat().st_mode & 0o077 == 0
    assert users("change", "anna", "--all-patients")[1] == "Anna: nurse, all patients\n"
    assert UserStore(path).find("anna").has_password("a long secret")
    assert users("password", "anna", password="another secret")[0] == 0
    assert UserStore(path).find("anna").has_password("another secret")
    assert "No user is left" in users("remove", "anna")[1]
    assert UserStore(path).exists


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["add", "ben"], "8 to 1024 characters"),
        (["add", "ANNA"], "already a user"),
        (["add", "a:b"], "no colon"),
        (["add", "MQTT"], "is taken"),
        (["add"], "Give a name"),
        (["change", "anna"], "change what?"),
        (["change", "anna", "--patient", "a/b"], "--patient"),
        (["remove", "anna", "--patient", "bed-1"], "go with"),
        (["remove", "ben"], "no user 'ben'"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(users, arguments, complaint):
    users("add", "anna")
    status, _, errors = users(*arguments, password="short\n")
    assert status == 2 and complaint in errors
    assert users()[1] == "anna: viewer, all patients\n"
