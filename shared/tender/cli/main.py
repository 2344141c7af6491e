"""The entry point: finds a command, runs it, and turns errors into a line and an exit status."""

from __future__ import annotations

import gc
import importlib
import io
import os
import pkgutil
import sys
from collections.abc import Iterator, MutableMapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from tender.cli import commands
from tender.cli.command_groups import GROUPS, OTHERS
from tender.cli.output import JsonReported, note, print_json
from tender.errors import BadInput, DiskFull, TenderError


@cache
def _built_in() -> frozenset[str]:
    modules = pkgutil.iter_modules(commands.__path__)
    return frozenset(module.name.replace("_", "-") for module in modules)


@cache
def _from_services() -> dict[str, str]:
    from importlib.metadata import entry_points

    return {point.name: point.module for point in entry_points(group="tender.commands")}


class _LazyCommands(MutableMapping[str, Any]):
    """Imports a command's module on first use: importing them all would take a second."""

    def __init__(self) -> None:
        self._loaded: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._loaded:
            if name in _built_in():
                module = f"{commands.__name__}.{name.replace('-', '_')}"
            else:
                module = _from_services()[name]
            parent = typer.Typer(rich_markup_mode=None)
            child = importlib.import_module(module).app
            if len(child.registered_commands) == 1 and not child.registered_callback:
                parent.registered_commands = child.registered_commands
                parent.registered_commands[0].name = name
            else:
                parent.add_typer(child, name=name, no_args_is_help=True)
            self._loaded.update(typer.main.get_group(parent).commands)
        return self._loaded[name]

    def __setitem__(self, name: str, command: Any) -> None:
        self._loaded[name] = command

    def __delitem__(self, name: str) -> None:
        del self._loaded[name]

    def __iter__(self) -> Iterator[str]:
        return iter(sorted({*_built_in(), *_from_services()}))

    def __len__(self) -> int:
        return len({*_built_in(), *_from_services()})


class _Tender(TyperGroup):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.commands = _LazyCommands()

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        installed = set(self.commands)
        others = sorted(installed.difference(*GROUPS.values()))
        groups = {**GROUPS, OTHERS: {name: self._summary(name) for name in others}}
        width = max(map(len, installed))
        for heading, summaries in groups.items():
            if rows := [(n.ljust(width), text) for n, text in summaries.items() if n in installed]:
                with formatter.section(heading):
                    formatter.write_dl(rows)

    def _summary(self, name: str) -> str:
        try:
            return str(self.commands[name].get_short_help_str(limit=sys.maxsize))
        except Exception as error:  # Another package's fault must not hide Tender's own help.
            return f"Cannot be loaded: {error}"


app = typer.Typer(cls=_Tender, rich_markup_mode=None, pretty_exceptions_enable=False)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    gateway: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="The market's gateway.")
    ] = None,
) -> None:
    """A market for data jobs: say what time is worth, and agents compete to run your job.

    Start with `tender demo`. `tender COMMAND --help` explains a command.
    """
    if gateway:
        os.environ["TENDER_GATEWAY"] = gateway
    if version:
        from importlib.metadata import version as installed

        print(f"tender {installed('tender-market')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    try:
        return int(app(args=list(arguments), prog_name="tender", standalone_mode=False) or 0)
    except JsonReported as reported:
        return reported.exit_status
    except typer.Abort:
        return 130
    except Exception as error:
        if os.environ.get("TENDER_DEBUG"):
            raise
        failure = _expected(error)
    note(f"error: {failure}")
    if "--json" in arguments:
        with suppress(OSError):  # That may be what failed.
            print_json({"error": {"reason": failure.reason, "message": str(failure)}})
    return failure.exit_status


def _expected(error: Exception) -> TenderError:
    if isinstance(error, TenderError):
        return error
    if describe_usage := getattr(error, "format_message", None):
        from tender.tables.links import without_password

        return BadInput(" ".join(map(without_password, describe_usage().split(" "))))

    from tender.sql.complaints import unwrapped
    from tender.tables.space import lack_of_room

    cause = lack_of_room(error)
    if isinstance(error, OSError) and error.filename:
        return BadInput(f"{error.filename}: {cause or error.strerror}.")
    if cause:
        return DiskFull(f"the output, or a file in TENDER_HOME, cannot be written: {cause}.")
    said = unwrapped(error)
    return TenderError(
        f"unexpected {type(error).__name__}: {said}\nSet TENDER_DEBUG=1 to see where it happened."
    )


class _WithoutPandas:
    """Arrow would import it if it is installed, which takes longer than reading most tables."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("this command does without pandas", name=name)


def main() -> None:
    """The console script."""
    # Tender's arrays are small, and a pool of BLAS threads per process costs more than it saves.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # cron's locale may have no way to write "café"
        sys.stdout.reconfigure(errors="backslashreplace")
    if sys.argv[1:2] in (["run"], ["quote"]):
        sys.meta_path.insert(0, _WithoutPandas())
    status = run(sys.argv[1:])
    gc.freeze()  # Spares the exit a last search for garbage through every library.
    sys.exit(status)
