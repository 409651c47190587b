"""The ``lsmc`` command: thin calls of the library."""

import io
import sys
import warnings

import click
import xarray as xr

from ..core.errors import LsmcWarning
from ..core.outgoing import notes_of
from ..io import opening
from ..report.document import plain
from . import common, network, series, transform


@click.group(
    commands=[transform.transform, series.series, network.network],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(package_name="lsmc-xr")
def lsmc() -> None:
    """Say how uncertain a coordinate is, by least squares and Monte Carlo."""


@lsmc.command()
@click.argument("store")
@common.html_option
def show(store: str, html: str | None) -> None:
    """Print the report of the result in STORE."""
    common.show([opening.open(store)], html)


def _fail(message: str, status: int = 2) -> None:
    click.echo(f"lsmc: {plain(' '.join(message.split()))}", err=True)
    sys.exit(status)


def main(arguments: list[str] | None = None) -> None:
    """Bad input gives one line on standard error, and the exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", LsmcWarning)
            result = lsmc.main(
                arguments, "lsmc", standalone_mode=False, obj=sys.argv[1:] if arguments is None else arguments
            )
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        _fail(error.format_message())
    except click.Abort:
        _fail("interrupted. A run with --store goes on from its checkpoint when called again.", 130)
    except (ValueError, OSError) as error:
        _fail(
            f"{error.filename}: {error.strerror}."
            if isinstance(error, OSError) and error.filename
            else str(error)
        )
    reported = notes_of(result) if isinstance(result, xr.Dataset) else []
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if message not in reported:
            click.echo(f"lsmc: warning: {plain(message)}", err=True)
