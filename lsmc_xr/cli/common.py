"""The options and steps that the commands share."""

import contextlib
import functools
import hashlib
import os
import shlex
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import click
import xarray as xr

from ..io.files import split_sheet
from ..io.write import check_csv_name
from ..report.document import plain
from ..report.page import as_html
from ..store.location import write_file


def parse_trials(context: click.Context, parameter: click.Parameter, text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a number nor 'auto'.") from None


def parse_number(context: click.Context, parameter: click.Parameter, text: str | None) -> float | str | None:
    """A number, or else the text for the library to read."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def names_option(flag: str, help: str) -> Callable[[Any], Any]:
    """Names between commas, from any number of uses of the flag."""

    def joined(
        context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]
    ) -> list[str] | None:
        return parse_names(context, parameter, ",".join(texts) or None)

    return click.option(flag, multiple=True, callback=joined, help=help)


def parse_names(context: click.Context, parameter: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def take(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: options.pop(name) for name in names}


def check_new(path: str | None) -> None:
    if path and os.path.exists(path):
        raise click.UsageError(f"{path} already exists. Remove it, or choose another name.")


def check_new_table(path: str | None) -> None:
    check_new(path)
    if path:
        check_csv_name(path)


def _options(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda command: functools.reduce(
        lambda wrapped, option: option(wrapped), reversed(options), command
    )


def _new_file(context: click.Context, parameter: click.Parameter, path: str | None) -> str | None:
    check_new(path)
    return path


html_option = click.option(
    "--html", metavar="FILE", callback=_new_file, help="Also write the report, with plots, to this new file."
)
place_options = _options(
    html_option,
    click.option("--seed", type=int, help="Makes the run repeatable."),
    click.option("--store", help="A Zarr path or URL for the result. A run there is resumed or extended."),
    click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to run on."),
)


def run_options(trials: int) -> Callable[[Any], Any]:
    return _options(
        click.option(
            "--trials",
            default=str(trials),
            callback=parse_trials,
            help="Monte Carlo trials, 'auto', or 0 for first order only.",
        ),
        click.option("--keep-draws", is_flag=True, help="Write every trial to the store."),
        place_options,
    )


file_options = _options(
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark, where a file leaves it open."
    ),
    click.option("--encoding", help="The files' encoding, where it is not Unicode."),
)


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    from distributed import Client

    try:
        client = Client(address, timeout="15s")
    except OSError:
        raise OSError(
            f"No Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from None
    with client:
        if not client.nthreads():
            click.echo(f"lsmc: waiting for a worker to join {plain(address)}", err=True)
        yield


def finish(
    result: xr.Dataset, trials: float | str, scheduler: str | None, store: str | None, **options: Any
) -> xr.Dataset:
    if trials != 0:
        with cluster(scheduler):
            return result.lsmc.simulate(trials, store=store, **options)
    if store is not None:
        result.lsmc.save(store)
    return result


def _origin(files: Sequence[str | None]) -> list[str]:
    lines = [f"Command: {shlex.join(['lsmc', *click.get_current_context().obj])}"]
    for name in files:
        if name and (file := split_sheet(name)[0]).is_file():
            with file.open("rb") as stream:
                lines.append(f"Input {name}, SHA-256 {hashlib.file_digest(stream, 'sha256').hexdigest()}")
    return lines


def show(
    results: Sequence[xr.Dataset],
    html: str | None,
    files: Sequence[str | None] = (),
    more: Sequence[xr.Dataset] = (),
) -> None:
    """Print the reports, and write them with `more` as a page that names its input `files`."""
    click.echo("\n\n".join(str(result.lsmc.report()) for result in results))
    if html:
        write_file(html, as_html([*results, *more], _origin(files)).encode(), overwrite=False)
