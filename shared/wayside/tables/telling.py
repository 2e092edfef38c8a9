"""What a function has to say beside its result: printed for a command, and as warnings and log lines for Python."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import click

from wayside.errors import WaysideWarning

log = logging.getLogger("wayside")
_prints = ContextVar("prints", default=True)


@contextmanager
def printing(prints: bool) -> Iterator[None]:
    before = _prints.set(prints)
    try:
        yield
    finally:
        _prints.reset(before)


def warn(message: str) -> None:
    if _prints.get():
        click.echo(f"Warning: {message}", err=True)
    else:
        warnings.warn(message, WaysideWarning, stacklevel=2)


def tell(message: str, beside_results: bool = True) -> None:
    """A line of a summary. Where standard output holds results, it goes to standard error."""
    if _prints.get():
        click.echo(message, err=beside_results)
    else:
        log.info("%s", message)
