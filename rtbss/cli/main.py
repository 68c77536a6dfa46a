"""The `rtbss` command. Each subcommand imports what it needs when it runs, so that help is quick."""

import logging
import os
import sys
from typing import Annotated

import typer

from rtbss.cli import arrays, demo, devices, doctor, gui, live, plugins, presets, separate
from rtbss.cli.terminal import Sayer, complain
from rtbss.errors import TRACEBACK_VARIABLE, Error, UsageError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.command()(demo.demo)
app.command()(live.live)
app.command()(separate.separate)
app.command()(gui.gui)
app.command()(devices.devices)
app.add_typer(plugins.app, name="plugins")
app.command()(presets.presets)
app.command()(arrays.arrays)
app.command()(doctor.doctor)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("rtbss", version("rtbss"))
        raise typer.Exit


@app.callback()
def _rtbss(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
    traceback: Annotated[
        bool, typer.Option("--traceback", help="Show where in its code a plugin fails.")
    ] = False,
) -> None:
    """Give each talker or instrument at a microphone array its own live stream. Try `rtbss demo`."""
    if traceback:
        os.environ[TRACEBACK_VARIABLE] = "1"


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # a name that the terminal cannot show must not end a run
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Every worker is held to one BLAS thread anyway, and an idle pool costs time and memory to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    compiler = logging.getLogger("rtbss.compiler")  # it says when a first run has to wait
    compiler.setLevel(logging.INFO)
    compiler.handlers = [Sayer()]
    try:
        app(prog_name="rtbss")
    except Error as error:
        complain(error)
        sys.exit(2 if isinstance(error, UsageError) else 1)
