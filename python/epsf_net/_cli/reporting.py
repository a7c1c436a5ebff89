"""Warnings and errors for a terminal: one line each, in the words of the command line."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

import click
from astropy.utils.exceptions import AstropyUserWarning
from tqdm.auto import tqdm

from epsf_net._base import atomic
from epsf_net._base.errors import BadInputError

# The ways in which a message names an argument. A plain word such as "size" is otherwise English.
_ARGUMENT = re.compile(
    r"""
    `(?P<quoted>\w+)`
    | (?<![\w/\\.'"-]) (?:
        (?P<assigned>\w+) = "?(?P<value>\w+)"?
        | (?P<subject>\w+) (?=\ must\ )
        | (?P<compound>[a-z]+(?:_[a-z]+)+) (?![\w/\\'"-]|\.\w)
    )
    """,
    re.VERBOSE,
)


def with_flags(text: str) -> str:
    """A message, with the running command's flags in place of Python's names for them."""
    parameters = click.get_current_context().command.params
    flags = {
        parameter.name: max(parameter.opts, key=len)
        for parameter in parameters
        if isinstance(parameter, click.Option)
    }

    def reworded(found: re.Match[str]) -> str:
        name = found["quoted"] or found["assigned"] or found["subject"] or found["compound"]
        if name not in flags:
            return found[0]
        return flags[name] if found["value"] is None else f"{flags[name]} {found['value']}"

    return _ARGUMENT.sub(reworded, text)


@contextmanager
def reporting() -> Iterator[None]:
    """Show each warning once, in one line, and end on a failure with its message alone."""
    shown = set()

    def show(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            tqdm.write(f"Warning: {with_flags(str(message))}", sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", AstropyUserWarning)
        warnings.showwarning = show
        try:
            yield
        except FileExistsError as error:
            cause = "It exists" if error.strerror == atomic.EXISTS else error.strerror
            text = f"{error.filename}: {cause}. Give --overwrite to replace it, or another -o."
            raise click.ClickException(text) from error
        except OSError as error:
            text = f"{error.filename}: {error.strerror}." if error.filename else str(error)
            raise click.ClickException(text) from error
        except MemoryError as error:
            raise click.ClickException(str(error) or "There is not enough memory.") from error
        except (BadInputError, ImportError) as error:
            raise click.ClickException(with_flags(str(error))) from error
