"""The `gcmc` command. The work is imported by each command as it runs, so that help is quick."""

import contextlib
import os
import sys
from importlib import metadata
from typing import Annotated

import typer

from gcmc_opt.cli import comparing, playback, terminal, training

__all__ = ["main"]

app = typer.Typer(
    help="Train and compare policies on Gymnasium environments with ask/tell optimizers.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("train")(training.train)
app.command("eval")(playback.evaluate)
app.command("render")(playback.render)
app.command("plot")(playback.plot)
app.command("export")(playback.export)
app.command("compare")(comparing.compare)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gcmc {metadata.version('gcmc-opt')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command line in `sys.argv`."""
    sys.path.append(os.getcwd())  # so that MODULE:ID finds a module in this folder
    try:
        app(prog_name="gcmc")
    finally:
        terminal.flush_all()
        with contextlib.suppress(OSError):
            os.dup2(2, 1)  # for simulators that print as the process ends
