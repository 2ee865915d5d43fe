"""The command line. Each command is one function in its own module, and imports late."""

import io
import sys
from typing import Annotated

import typer

from .. import __version__
from ..stream.errors import PrecordiaError
from . import (
    analyze,
    baseline,
    check,
    compare,
    evaluate,
    export,
    gateway,
    models,
    run,
    scan,
    train,
    train_rhythm,
)
from .demo import command as demo
from .init import command as init

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None)
for command in (
    demo.demo,
    init.init,
    run.run,
    scan.scan,
    check.check,
    gateway.gateway,
    analyze.analyze,
    compare.compare,
    baseline.baseline,
    export.export,
    train.train,
    train_rhythm.train_rhythm,
    evaluate.evaluate,
    models.models,
):
    # Left to itself, the list of commands cuts each summary short.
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
    """Run a command. Whatever the user can mend ends in one line and status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show is no fault
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        sys.exit(typer.main.get_command(app).main(prog_name="precordia", standalone_mode=False))
    except Exception as error:
        if (cause := _cause(error)) is None:
            raise
        print(cause, file=sys.stderr)
        sys.exit(2)


def _cause(error: Exception) -> str | None:
    if describe_usage := getattr(error, "format_message", None):
        usage = describe_usage()
        return usage if usage.startswith("Usage:") else _line(f"{usage} See --help.")
    if isinstance(error, OSError):
        return _line(f"{error.filename}: {error.strerror}" if error.filename else str(error))

    return _line(str(error)) if isinstance(error, PrecordiaError) else None


def _line(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return f"precordia: {printable}"
