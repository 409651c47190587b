"""Reports of kinds that the package does not know."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from kinds import sample

from lsmc_xr.core import kinds
from lsmc_xr.core.kinds import Kind, marked, register
from lsmc_xr.core.notes import Note, with_notes
from lsmc_xr.core.variables import ESTIMATES, estimates
from lsmc_xr.linear.kind import COMPONENTS, LINEAR
from lsmc_xr.report import DEFAULT_REPORT, Plot, Report, Section, register_report, registry
from lsmc_xr.results.offers import Estimates
from lsmc_xr.results.points import POINTS

pytestmark = pytest.mark.filterwarnings("ignore::lsmc_xr.LsmcWarning")


@pytest.fixture(autouse=True)
def registries_of_its_own(monkeypatch):
    monkeypatch.setattr(kinds, "_KINDS", dict(kinds._KINDS))
    monkeypatch.setattr(registry, "_REPORTS", dict(registry._REPORTS))


@pytest.fixture
def gauge():
    return register(Kind(name="gauge", title="a gauge factor", schema=ESTIMATES, offers=(Estimates(),)))


def factor():
    """1.5 with a standard uncertainty of 0.002."""
    return marked(estimates({"k": "1"}, [1.5], np.array([[4e-6]])), "gauge")


def titles(report):
    lines = report.splitlines()
    return [title for title, rule in itertools.pairwise(lines) if rule and set(rule) <= set("-=")]


def test_estimates_alone_give_a_report_in_which_a_pure_number_stays_one(gauge):
    report = factor().lsmc.report()
    assert titles(report) == ["Gauge factor", "Estimates"]
    assert "1.5000  0.0020  1.4961 .. 1.5039" in " ".join(report.splitlines()).replace("       ", "")
    assert "ppm" not in report


def test_the_default_report_of_a_run_has_its_test_its_trials_and_their_picture():
    register(replace(LINEAR, name="levels", title="a set of levels", made_by="levels.fit"))
    run = with_notes(marked(sample("linear_run"), "levels"), [Note("doubt", "A doubt.")])
    report = run.lsmc.report()
    assert titles(report) == ["Set of levels", "Warnings", "Estimates", "Global test", "Monte Carlo"]
    assert "3 estimates, from levels.fit." in report
    assert 'alt="distribution of the trials"' in run.lsmc.report(format="html")


def test_the_default_report_gives_intervals_alone_where_trials_describe_an_estimator():
    register(replace(COMPONENTS, name="spreads", title="a spread"))
    spread = marked(sample("components"), "spreads")
    assert "95 % interval" in spread.lsmc.report()
    assert "<img" not in spread.lsmc.report(format="html")


def test_a_kind_registers_its_own_report_and_cannot_forget_its_notes(gauge):
    def draw(ds):
        import matplotlib.pyplot as plt

        return plt.subplots()[1]

    report = Report(
        sections=lambda ds: [Section("Gauge", ["Read."]), Section("Blank"), Section("End", ["Done."])],
        appendix=lambda ds: [Section("Certificate", ["None."])],
        pictures=lambda ds: [Plot("dial", draw, ds)],
    )
    register_report(gauge, report)
    noted = with_notes(factor(), [Note("doubt", "A doubt.")])
    assert titles(noted.lsmc.report()) == ["Gauge", "Warnings", "End"]
    page = noted.lsmc.report(format="html")
    assert 'alt="dial"' in page
    assert "Certificate" in page
    with pytest.raises(ValueError, match="already has a report"):
        register_report(gauge, DEFAULT_REPORT)


def test_a_special_case_has_the_report_and_plots_of_the_kind_it_extends():
    pillars = Kind(
        name="pillars",
        title="pillars",
        schema=POINTS.schema,
        extends=POINTS,
        recognises=lambda ds: "pillars" in ds.attrs,
    )
    register(pillars)
    points = sample("points")
    special = points.assign_attrs(pillars=1)
    assert special.lsmc.report(format="html") == points.lsmc.report(format="html")


def test_a_kind_without_estimates_or_a_report_is_refused():
    register(Kind(name="gauge", title="a gauge factor", schema=ESTIMATES))
    with pytest.raises(ValueError, match=r"report needs a point set .* but got a gauge factor"):
        factor().lsmc.report()
