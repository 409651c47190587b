"""The trajectory of one station, on plain arrays: choosing and screening its days, and filling its result."""

from collections.abc import Sequence

import numpy as np

from ..core import times
from ..core.arrays import Array, deviations
from ..core.notes import Note
from ..core.settings import digest
from .daily_fit import LEAST_REDUNDANCY, DailyFit, DailySolutions
from .sampling import stray_epochs
from .screening import SuspectedStep, outliers_in, worst_step
from .sharing import shared
from .stations import Outcome
from .trajectory_model import DAYS_PER_YEAR, USED, Event, event_parameter, event_statuses, mjd_of, used_events
from .trajectory_settings import MOST_SUSPECTS, TrajectorySettings

_SHORT_YEARS = 2.5
# Wild values bend the first fit, so screening is repeated without them.
_SCREENING_PASSES = 3


def _first_of_each_day(time: Array) -> Array:
    """A mask. The epochs are in order."""
    days = time.astype("datetime64[D]")
    is_first = np.ones(len(days), dtype=bool)
    is_first[1:] = days[1:] != days[:-1]
    return is_first


@shared
def noons_of(time: Array) -> Array:
    return times.at_noon(time[_first_of_each_day(time)])


def check_sigma(sigma: Array) -> None:
    if (sigma < 0).any():
        raise ValueError(
            "weighted=True got a negative position_uncertainty. Arithmetic on series, such as a - b, treats "
            "it like any number. Assign the right one, such as np.hypot of the two, or leave weighted out."
        )


def _without_nan(values: Array) -> Array:
    return values if np.isfinite(values).all() else np.nan_to_num(values)


def checksum(time: Array, position: Array, sigma: Array | None = None) -> str:
    """A hash of a station's own epochs, whatever gaps the other stations add to `time`."""
    present = ~np.isnan(position).all(axis=1)
    arrays = [position] if sigma is None else [position, sigma]
    return digest(mjd_of(time[present]), *(_without_nan(array[present]) for array in arrays))


def _daily_rows(time: Array, position: Array, sigma: Array | None) -> tuple[Array, list[Note]]:
    """Each day's first complete row."""
    missing = np.isnan(position)
    complete = ~missing.any(axis=1)
    if sigma is not None:
        check_sigma(sigma)
        complete &= (sigma > 0).all(axis=1)
    incomplete = np.count_nonzero(~complete & ~missing.all(axis=1))
    rows = np.flatnonzero(complete)
    daily_rows = rows[_first_of_each_day(time[rows])]
    if len(daily_rows) < LEAST_REDUNDANCY:
        advice = "For a short log use lsmc.mean_position"
        if incomplete:
            advice = (
                f"{incomplete} epochs lack an axis or a sigma; select the complete axes with .sel(axis=[...])"
            )
        raise ValueError(f"There are solutions for only {len(daily_rows)} days. {advice}.")
    notes = []
    if incomplete:
        lacking = "an axis" if sigma is None else "an axis or a sigma"
        notes.append(Note("incomplete_epochs", f"{incomplete} epochs lack {lacking}, and are left out."))
    repeats = len(rows) - len(daily_rows)
    if repeats:
        notes.append(
            Note("repeated_days", f"{repeats} rows are not the first of their day, and are left out.")
        )
    return daily_rows, notes


def _outliers(settings: TrajectorySettings, mjd: Array, values: Array, events: Sequence[Event]) -> Array:
    """Flags (days, axes), from the residuals of an ordinary least-squares fit."""
    common = settings.shape.factored(settings.shape.design(mjd, mjd[0], ()))
    statuses = event_statuses(mjd, common.basis, events)
    basis, _ = np.linalg.qr(settings.shape.design(mjd, mjd[0], used_events(events, statuses)))
    offsets = values - np.median(values, axis=0)
    flags = np.zeros(values.shape, dtype=bool)
    for _ in range(_SCREENING_PASSES):
        good = ~flags.any(axis=1)
        coefficients = np.linalg.lstsq(basis[good], offsets[good], rcond=None)[0]
        flags = outliers_in(offsets - basis @ coefficients)
    return flags


def _outlier_note(settings: TrajectorySettings, count: int) -> Note:
    fate = "are left out" if settings.outliers == "remove" else "are kept"
    return Note("outlier_days", f"{count} days hold an outlier, and {fate}.")


def _search_offsets(settings: TrajectorySettings, fit: DailyFit) -> tuple[list[SuspectedStep], DailyFit]:
    """Model the worst step until none is significant. Returns the steps, and the fit with all of them."""
    steps: list[SuspectedStep] = []
    while len(steps) < MOST_SUSPECTS:
        step = worst_step(fit.axes)
        if step is None:
            break
        steps.append(step)
        midnight_before = fit.days.mjd[step.row] - 0.5
        fit = DailyFit(settings, fit.days, [*fit.events, Event(midnight_before, "offset")], near=fit)
    return steps, fit


def _suspects_note(settings: TrajectorySettings, epochs: Array) -> Note:
    dates = ", ".join(np.datetime_as_string(epochs, "D"))
    fate = "were added" if settings.offset_search == "add" else "are not modelled"
    return Note("offsets_suspected", f"Unlisted offsets are suspected on {dates}, and {fate}.")


def fit_station(
    settings: TrajectorySettings,
    axes: Sequence[str],
    time: Array,
    events: list[Event],
    position: Array,
    sigma: Array | None = None,
) -> Outcome:
    rows, notes = _daily_rows(time, position, sigma)
    noons = noons_of(time)
    # `rows` index the series, and `places` the result, which has one epoch for each day.
    places = np.searchsorted(noons, times.at_noon(time[rows]))
    values = settings.blank(len(noons), len(axes))
    values["checksum"][()] = checksum(time, position, sigma)

    if settings.outliers:
        flags = _outliers(settings, mjd_of(noons[places]), position[rows], events)
        values["outlier"][places] = flags
        has_outlier = flags.any(axis=1)
        if has_outlier.any():
            notes.append(_outlier_note(settings, int(has_outlier.sum())))
        if settings.outliers == "remove":
            rows = rows[~has_outlier]
            places = places[~has_outlier]
    white = None if sigma is None else (sigma[rows] / np.median(sigma[rows], axis=0)) ** 2
    fit = DailyFit(settings, DailySolutions(mjd_of(noons[places]), position[rows], white), events)

    if settings.offset_search:
        steps, with_steps = _search_offsets(settings, fit)
        for slot, step in enumerate(steps):
            values["suspect_time"][slot] = noons[places[step.row]] - times.NOON
            values["suspect_statistic"][slot] = step.statistic
        if steps:
            notes.append(_suspects_note(settings, values["suspect_time"][: len(steps)]))
        if settings.offset_search == "add":
            fit = with_steps

    _fill_estimates(values, fit, places)
    _fill_events(values, fit)
    doubts = _doubts(values, axes, noons[places])
    values["status"][()] = "flagged" if doubts else "ok"
    return Outcome(values, (*notes, *_cautions(fit), *doubts))


def _fill_estimates(values: dict[str, Array], fit: DailyFit, places: Array) -> None:
    count = fit.design.shape[1]
    values["epoch"][()] = times.from_mjd(np.array(fit.epoch))
    values["count"][()] = len(places)
    for axis, axis_fit in enumerate(fit.axes):
        solved = axis_fit.solved
        values["estimate"][:count, axis] = solved.estimate
        values["standard_uncertainty"][:count, axis] = deviations(solved.covariance)
        values["covariance"][:count, :count, axis] = solved.covariance
        values["residual"][places, axis] = fit.days.values[:, axis] - fit.design @ solved.estimate
        for name, figure in fit.figures(axis).items():
            values[name][axis] = figure
    if fit.days.white is not None:
        values["relative_variance"][places] = fit.days.white


def _fill_events(values: dict[str, Array], fit: DailyFit) -> None:
    used = 0
    for slot, (event, status) in enumerate(zip(fit.events, fit.statuses, strict=True)):
        values["event_time"][slot] = times.from_mjd(np.array(event.mjd))
        values["event_days"][slot] = event.days
        values["event_kind"][slot] = event.kind
        values["event_status"][slot] = status
        if status == USED:
            values["event_parameter"][slot] = event_parameter(used)
            used += 1


def _cautions(fit: DailyFit) -> list[Note]:
    """What the user should know, though the station's status stays "ok"."""
    notes = []
    dropped = len(fit.statuses) - fit.statuses.count(USED)
    if dropped:
        statement = (
            f"{dropped} of {len(fit.statuses)} events cannot be estimated and are dropped; "
            "event_status says why."
        )
        notes.append(Note("events_dropped", statement))
    years = (fit.days.mjd[-1] - fit.days.mjd[0]) / DAYS_PER_YEAR
    if years < _SHORT_YEARS:
        statement = (
            f"The series spans {years:.1f} years; under {_SHORT_YEARS} a "
            "velocity is easily confused with the seasons."
        )
        notes.append(Note("short_series", statement))
    return notes


def _doubts(values: dict[str, Array], axes: Sequence[str], noons: Array) -> list[Note]:
    """What gives the station the status "flagged"."""
    notes = []
    faults = [
        ("noise_on_bound", values["on_bound"], "lies on a bound (a part vanishes, or the shape is extreme)"),
        ("noise_not_converged", ~values["converged"], "did not converge"),
    ]
    for code, is_faulty, fault in faults:
        if is_faulty.any():
            faulty_axes = ", ".join(np.array(axes)[is_faulty])
            notes.append(Note(code, f"The noise estimate along {faulty_axes} {fault}."))
    strays = stray_epochs(noons)
    if strays is not None:
        notes.append(strays.prefixed("A few days steer the velocity: "))
    return notes
