"""The command line. Each command is one function in its own module.

Commands import the rest of Precordia inside their functions, so that `--help` and usage errors
do not wait for the numerical libraries to load.
"""

import io
import sys
from typing import Annotated

import typer

from .. import __version__
from ..stream.errors import PrecordiaError
from . import (
    analyze,
    baseline,
    bundle,
    check,
    compare,
    demo,
    erase,
    evaluate,
    export,
    gateway,
    init,
    listen,
    models,
    report,
    run,
    scan,
    table,
    train,
    train_rhythm,
    users,
)

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None)
for command in (
    demo.demo,
    init.init,
    run.run,
    scan.scan,
    check.check,
    users.users,
    gateway.gateway,
    report.report,
    table.table,
    analyze.analyze,
    compare.compare,
    listen.listen,
    baseline.baseline,
    export.export,
    erase.erase,
    train.train,
    train_rhythm.train_rhythm,
    bundle.bundle,
    evaluate.evaluate,
    models.models,
):
    # Without `short_help`, Typer truncates each summary in the list of commands.
    app.command(short_help=(command.__doc__ or "").partition("\n\n")[0])(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"precordia {__version__}")
        raise typer.Exit


@app.callback()
def _precordia(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """A real-time cardiac monitor. Research software, not a medical device."""
    if sys.stderr.isatty():
        from .common.compiling import announce_compiling

        announce_compiling()


def main() -> None:
    """Run a command. An error that the user can fix is printed as one line, with exit status 2."""
    # A name that the terminal cannot encode is printed with escapes, and is not an error.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        sys.exit(typer.main.get_command(app).main(prog_name="precordia", standalone_mode=False))
    except Exception as error:
        if (message := _user_message(error)) is None:
            raise
        print(message, file=sys.stderr)
        sys.exit(2)


def _user_message(error: Exception) -> str | None:
    """What to tell the user, or None if the error is a bug that deserves its traceback."""
    if describe_usage := getattr(error, "format_message", None):
        usage = describe_usage()
        return usage if usage.startswith("Usage:") else _error_line(f"{usage} See --help.")
    if isinstance(error, OSError):
        return _error_line(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    return _error_line(str(error)) if isinstance(error, PrecordiaError) else None


def _error_line(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return f"precordia: {printable}"
