"""What reports and plots show of a result."""

import re

import numpy as np
import pytest
from cases import fitted, frames

import lsmc_xr as lx
from lsmc_xr.report.digits import rounded


@pytest.mark.parametrize(
    ("value", "size", "text"),
    [
        (1050003.68394, 0.0336, "1050003.684"),
        (0.996, 0.0996, "1.00"),
        (-0.0004, 0.12, "0.00"),
        (12345, 670, "12350"),
        (1.234e-15, 2e-17, "1.234e-15"),
        (np.nan, 1, "n/a"),
        (2.5, 0, "2.5"),
    ],
)
def test_values_end_where_their_uncertainty_does(value, size, text):
    assert rounded(value + 1e-9 * size, size) == text


def test_labels_stay_text_in_reports_and_plots():
    source, target = (frame.lsmc.relabel(point={"1": "\x1b[2J", "2": r"$\nonsense$"}) for frame in frames())
    fit = source.lsmc.fit_transformation(target)
    assert "\x1b" not in fit.lsmc.report() and r"\x1b[2J" in fit.lsmc.report()
    ax = fit.lsmc.plot.residuals()
    ax.figure.canvas.draw()
    assert r"\$\nonsense\$" in [text.get_text() for text in ax.texts]


def test_plots_show_the_results_figures():
    run = fitted().lsmc.simulate(40_000, seed=1)
    density = run.lsmc.plot.distribution(["tx"]).axes[0].patches[0].get_data()
    assert 0.998 < density.values @ np.diff(density.edges) < 1
    line = run.lsmc.plot.convergence(["tx"]).axes[0].lines[0]
    assert line.get_ydata()[-1] == pytest.approx(1e3 * run.trial_mean_error[0].item())
    assert "semi-axis 24 mm" in lx.points([[0, 0], [9, 9]], sigma=0.01).lsmc.plot.ellipses().get_title()
    field = run.lsmc.field(x=np.arange(95.0, 106), y=np.arange(195.0, 206), z=np.arange(27.0, 34), sigma=0.01)
    assert field.lsmc.plot.contour(z=30.2).get_title() == "z = 30"
    assert len(field.lsmc.plot.slices().axes) == 7
    with pytest.raises(ValueError, match="needs a plane"):
        field.lsmc.plot.contour()


def test_the_reports_digits_reproduce_a_fit_between_map_coordinates():
    grid = lx.points(np.array([[0, 0], [90, 5], [80, 70], [3, 60]]) + np.array([6e5, 5.4e6]), sigma="8 mm")
    site = lx.points([[0, 0], [84.85, -30.44], [100.94, 33.32], [26.13, 54.09]], sigma=0.002)
    fit = grid.lsmc.fit_transformation(site)
    rows = re.findall(r"^[xy] +(\S+) +(\S+) +(\S+)$", fit.lsmc.report().split("To apply it")[1], re.MULTILINE)
    printed = np.array(rows, dtype=float)
    moved = grid.position.values @ printed[:, :2].T + printed[:, 2]
    np.testing.assert_allclose(moved, site.position - fit.residual, rtol=0, atol=1e-6)
