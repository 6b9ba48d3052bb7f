"""The `cdnbed` command.

Each module here adds commands: a list `COMMANDS` of functions, or a Typer `app` that becomes a
group named after the module. They import what they need when called, so that help is quick.
"""

import atexit
import gc
import importlib
import io
import os
import pkgutil
import signal
import sys
from typing import Annotated

import typer

from cdnbase.errors import CdnbedError, MachineError
from cdnbase.progress import listening
from testbed.cli.terminal import progress_lines, warn
from testbed.cli.watch import with_port
from testbed.collisions import hidden_packages

_FIRST = ("run", "start")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"cdnbed {version('cdnbed')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """A content delivery testbed: real HTTP caches on Mininet, checked against a simulator."""


def build() -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    found = [module.name for module in pkgutil.iter_modules(__path__)]
    for name in dict.fromkeys([*_FIRST, *found]):
        module = importlib.import_module(f"{__name__}.{name}")
        for command in getattr(module, "COMMANDS", ()):
            app.command(command.__name__.rstrip("_"))(command)
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
            _keep_summaries_whole(module.app)
    _keep_summaries_whole(app)
    return app


def _keep_summaries_whole(app: typer.Typer) -> None:
    """A list of commands cuts each one's help off at the margin, but wraps a short help."""
    for command in app.registered_commands:
        command.short_help = (command.callback.__doc__ or "").partition("\n\n")[0]


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Our matrices are small, and idle BLAS threads spin on cores that nodes and sweeps need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and figures make many objects that last, which the collector would go over and over.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with listening(progress_lines()):
            build()(with_port(sys.argv[1:]), prog_name="cdnbed")
    except CdnbedError as error:
        warn("\n".join([str(error), *getattr(error, "__notes__", ())]), "error")
        sys.exit(error.exit_status)
    except MemoryError:
        warn("out of memory; lower the number of requests, objects or nodes", "error")
        sys.exit(MachineError.exit_status)
    except ImportError:
        if not (hidden := hidden_packages()):
            raise
        warn(hidden, "error")
        sys.exit(MachineError.exit_status)
