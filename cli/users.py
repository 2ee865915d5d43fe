"""`precordia users`."""

import getpass
import sys
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from ..stream.errors import PrecordiaError
from .common.options import DEFAULT_CONFIG, ConfigOption

if TYPE_CHECKING:
    from ..monitor.accounts.users import User, UserStore
    from ..monitor.config import Config


class UserOperation(StrEnum):
    LIST = "list"
    ADD = "add"
    CHANGE = "change"
    PASSWORD = "password"
    REMOVE = "remove"


class RoleChoice(StrEnum):
    VIEWER = "viewer"
    NURSE = "nurse"
    ADMIN = "admin"


def users(
    action: Annotated[UserOperation, typer.Argument(case_sensitive=False)] = UserOperation.LIST,
    name: Annotated[str | None, typer.Argument(help="The user's name.")] = None,
    role: Annotated[
        RoleChoice | None,
        typer.Option(case_sensitive=False, help="What they may do. A new user is a viewer."),
    ] = None,
    patient: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Limit them to this patient. It can be repeated."),
    ] = None,
    all_patients: Annotated[bool, typer.Option("--all-patients", help="Lift the limit.")] = False,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """List, add, change or remove the people who can sign in to the page.

    `add` and `password` ask for the password, or read it from standard input if that is not a
    terminal. A running monitor follows each change at once.
    """
    from ..monitor.accounts.users import User, UserStore, checked_name, hash_password
    from ..monitor.config.loading import read_config

    settings = read_config(config)
    store = UserStore(settings.storage.users_file)
    if (role or patient or all_patients) and action not in (
        UserOperation.ADD,
        UserOperation.CHANGE,
    ):
        raise PrecordiaError("--role, --patient and --all-patients go with `add` or `change`")
    if patient and all_patients:
        raise PrecordiaError("give --patient or --all-patients, but not both")
    if action is UserOperation.LIST:
        print("\n".join(map(_describe, store.users)) or "There are no users.")
        return
    if name is None:
        raise PrecordiaError(f"whom? Give a name, as in `precordia users {action} anna`")

    changes: dict[str, object] = {"role": role.value} if role else {}
    if patient or all_patients:
        changes["patients"] = _patient_ids(patient, settings) if patient else None
    if action is UserOperation.ADD:
        name = checked_name(name)
        if store.find(name) or name == settings.http.username:
            raise PrecordiaError(f"there is already a user {name!r}")
        user = User(name=name, role="viewer", password_hash=hash_password(_ask_password()))
    elif (user := store.find(name)) is None:
        raise PrecordiaError(f"there is no user {name!r}; `precordia users` lists them")
    elif action is UserOperation.REMOVE:
        _remove(store, user)
        return
    elif action is UserOperation.PASSWORD:
        changes["password_hash"] = hash_password(_ask_password())
    elif not changes:
        raise PrecordiaError("change what? Give --role, --patient or --all-patients")

    was_open = not store.exists and settings.http.username is None
    user = user.model_copy(update=changes)
    store.save(user)
    print(_describe(user))
    if was_open:
        print("From now on the page and /metrics need a login.")


def _patient_ids(given: list[str], settings: "Config") -> tuple[str, ...]:
    """The ids as the config spells them. One that is not in it yet is allowed, with a note."""
    from ..monitor.names import checked_topic_level

    known = {each.id.casefold(): each.id for each in settings.patients}
    ids = [id_.strip() for each in given for id_ in each.split(",")]
    for id_ in ids:
        try:
            checked_topic_level(id_)
        except ValueError as error:
            raise PrecordiaError(f"--patient: {error}") from None
        if id_.casefold() not in known:
            print(f"Note: no patient has the id {id_} at present.")
    return tuple(dict.fromkeys(known.get(id_.casefold(), id_) for id_ in ids))


def _ask_password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    try:
        password = getpass.getpass()
        if password != getpass.getpass("The same again: "):
            raise PrecordiaError("the two passwords differ")
    except EOFError:
        raise PrecordiaError("no password was given") from None
    return password


def _remove(store: "UserStore", user: "User") -> None:
    store.remove(user)
    print(f"{user.name}: removed, and signed out")
    if not store.users:
        print(f"No user is left. To do without named users, delete {store.path}.")


def _describe(user: "User") -> str:
    patients = "all patients" if user.patients is None else f"only {', '.join(user.patients)}"
    return f"{user.name}: {user.role}, {patients}"
