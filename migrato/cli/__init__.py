"""The `migrato` command: parse, call, print.

Each module of `migrato.cli.commands` is one command, named as the module is. It has a docstring
(the help), `configure(parser)` and `run(arguments)`, and imports the library inside `run`, so that
`--help` answers at once.
"""

import argparse
import importlib
import logging
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any, NoReturn

from migrato.cli import commands, streams
from migrato.cli.output import tell
from migrato.errors import InputError, MigratoWarning

BAD_INPUT = 2
INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would be broken by a flag added later.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


class _Progress(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


def _show_progress(shown: bool) -> None:
    log = logging.getLogger("migrato")
    log.handlers, log.propagate = [_Progress()], False
    log.setLevel(logging.INFO if shown else logging.WARNING)


def _add_load(parser: argparse.ArgumentParser, name: str) -> None:
    parser.add_argument(
        "--load",
        dest=name,
        action="append",
        default=[],
        metavar="MODULE_OR_FILE",
        help="import this first, to open fits of the models that it defines; repeatable",
    )


def _run(arguments: argparse.Namespace) -> None:
    """A slip in a model of the user's own is bad input like any other."""
    try:
        if sources := arguments.load_first + arguments.load:
            from migrato.models import own

            own.load(sources)
        arguments.run(arguments)
    except InputError:
        raise
    except Exception as error:
        from migrato.models import own

        if fault := own.fault(error):
            raise InputError(fault) from error
        raise


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="migrato", description="Bayesian credit-rating migration models.")
    parser.add_argument("--version", action="version", version=f"migrato {version('migrato')}")
    _add_load(parser, "load_first")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{found.name}")
        text = module.__doc__ or ""
        command = choices.add_parser(
            found.name.replace("_", "-"), help=text.partition("\n")[0], description=text
        )
        module.configure(command)
        _add_load(command, "load")
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    with warnings.catch_warnings(), streams.any_text():
        warnings.simplefilter("default", MigratoWarning)
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        try:
            arguments = build_parser().parse_args(argv)
            _show_progress(not getattr(arguments, "quiet", False))
            _run(arguments)
            sys.stdout.flush()
        except InputError as error:
            tell(f"migrato: {' '.join(str(error).splitlines())}")
            return BAD_INPUT
        except KeyboardInterrupt:
            tell("migrato: interrupted; existing files are unchanged")
            return INTERRUPTED
        except OSError as error:
            if streams.is_closed_pipe(error):
                # The reader (`head`, say) has had enough. Python flushes once more on exit.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                return 0
            where = f"{error.filename}: " if error.filename else ""
            tell(f"migrato: {where}{error.strerror or error}")
            return BAD_INPUT
    return 0
