"""Which ends an influence acts on: however an observation is written, and at some points only."""

import itertools
import json
from typing import get_args

import hypothesis
import numpy as np
import pytest
import xarray as xr
from cases import assert_covariance, joint
from hypothesis import strategies as st
from network_cases import TRUE, marks, network, polar, reading, rows_of
from numpy.testing import assert_allclose
from scipy import stats

import lsmc_xr as lx
from lsmc_xr.core.notes import notes_of
from lsmc_xr.networks.influences import Sharing

MM = 1e-3
ERROR = lx.normal(0, 3 * MM)
ENU = ["east", "north", "up"]
DIFFERENCES = ("dx", "dy", "dz", "height_difference")
DISTANCES = ("slope_distance", "horizontal_distance")
DISPLACING = ("centring", "centring_per_axis", "target_centre", "instrument_height", "target_height")
OF_DISTANCES = ("additive_constant", "scale", "temperature", "pressure", "humidity")
SIZES = {"scale": 3e-5, "temperature": 30, "pressure": 100, "humidity": 30}


def codes(ds):
    return [note.code for note in notes_of(ds)]


def settings(ds):
    return json.loads(ds.attrs["lsmc_network"])


def reversed_row(row):
    """The same observation, without its error, from its other end. An angle exchanges its legs."""
    if row["kind"] == "angle":
        pairs = [("to", "backsight")]
    else:
        pairs = [("from", "to"), ("setup", "target"), ("instrument_height", "target_height")]
    other = dict(row)
    for first, second in pairs:
        if first in row:
            other[first] = row[second]
            other[second] = row[first]
    return other | {"value": reading(other, TRUE)}


def written_two_ways(kinds, seed):
    """Exact readings with mixed labels, and the same with about half of these kinds reversed."""
    rng = np.random.default_rng(seed)
    rows = []
    for row in rows_of(dict.fromkeys(["dx", "dy", "dz", *kinds]), noise=0):
        labels = {name: rng.choice(["", "1", "2"]) for name in ("setup", "target", "instrument", "prism")}
        # What an angle says of its target is said of the foresight.
        rows.append(row | labels | ({"target": ""} if row["kind"] == "angle" else {}))
    others = [reversed_row(row) if row["kind"] in kinds and rng.random() < 0.5 else row for row in rows]
    return [lx.network(marks(), table, fixed=["A"]) for table in (rows, others)]


def influence_on(kinds, effect, per, **options):
    is_angular = effect == "unknown" and kinds[0] in ("angle", "azimuth", "zenith_angle")
    size = 3e-5 if is_angular else SIZES.get(effect, 3 * MM)
    return lx.Influence(effect, lx.normal(0, size), per=per, kinds=kinds, **options)


def reversible_cases():
    """A sight starts at its instrument, so only what belongs to points or to all sights can be reversed."""
    for per in get_args(Sharing):
        yield from ((DIFFERENCES, effect, per) for effect in (*DISPLACING, "scale", "unknown"))
        yield from ((("angle",), effect, per) for effect in (*DISPLACING, "unknown"))
    for per in ("point", "observation", "instrument", "prism", "pair", "network"):
        yield from ((DISTANCES, effect, per) for effect in (*OF_DISTANCES, "unknown"))
        yield ("azimuth",), "unknown", per
    for kinds, per in itertools.product(
        [DISTANCES, ("azimuth",), ("zenith_angle",)], ["point", "observation"]
    ):
        yield from ((kinds, effect, per) for effect in ("centring", "centring_per_axis", "unknown"))


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [DIFFERENCES, DISTANCES, ("angle",), ("azimuth",), ("zenith_angle",)])
@pytest.mark.parametrize("points", [None, ["B", "D", "E"]])
def test_the_direction_of_writing_changes_no_line_of_the_budget(kinds, points):
    budget = [influence_on(*case, points=points) for case in reversible_cases() if case[0] == kinds]
    first, second = (net.lsmc.attach_budget(budget).lsmc.adjust() for net in written_two_ways(kinds, 1))
    assert_allclose(joint(first), joint(second), rtol=1e-6, atol=1e-13)
    assert_allclose(first.share, second.share, atol=1e-7)


@pytest.mark.slow
@hypothesis.settings(max_examples=10)
@hypothesis.given(st.sampled_from(list(reversible_cases())), st.integers(0, 1000))
def test_the_direction_of_writing_changes_no_reliability(case, seed):
    nets = [net.lsmc.attach_budget(influence_on(*case)) for net in written_two_ways(case[0], seed)]
    first, second = (net.lsmc.adjust().lsmc.reliability() for net in nets)
    assert_allclose(first.minimal_detectable_bias, second.minimal_detectable_bias, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        (DIFFERENCES, "centring", "setup"),
        (DIFFERENCES, "instrument_height", "sight"),
        (DIFFERENCES, "scale", "setup"),
        (DIFFERENCES, "unknown", "instrument"),
        (DISTANCES, "pressure", "point"),
        (("angle",), "unknown", "sight"),
    ],
)
def test_the_direction_of_writing_changes_no_simulated_uncertainty(case):
    first, second = (net.lsmc.attach_budget(influence_on(*case)) for net in written_two_ways(case[0], 2))
    run = second.lsmc.simulate(20_000, seed=1)
    assert_covariance(joint(run)[3:, 3:], joint(first.lsmc.adjust())[3:, 3:], 0.04)


def there_and_back(kind="dz", **labels):
    points = lx.points([[0, 0, 0], [100, 0, 0.0]], names=["A", "B"], axes=ENU)
    rows = {"from": ["A", "B"], "to": ["B", "A"], "dx": [100, -100.0], "dy": [0, 0.0], kind: [0, 0.0]}
    return lx.network(points, rows | labels | {"sigma": [1e-6] * 2}, fixed=["A"])


def of_b(result):
    return result.standard_uncertainty.sel(point="B").values


@pytest.mark.parametrize("kind", ["dz", "height_difference"])
@pytest.mark.parametrize(
    ("effect", "per", "draws"),
    [
        ("unknown", "point", 2),
        ("unknown", "setup", 2),
        ("unknown", "sight", 1),
        ("unknown", "network", 1),
        ("unknown", "observation", 1 / 2),
        ("instrument_height", "setup", 2),
        ("target_height", "point", 2),
        ("target_centre", "target", 2),
        ("target_height", "observation", 1),
    ],
)
def test_a_difference_measured_there_and_back(kind, effect, per, draws):
    net = there_and_back(kind).lsmc.attach_budget(lx.Influence(effect, ERROR, per=per, kinds=kind))
    assert of_b(net.lsmc.adjust())[2] == pytest.approx(3 * MM * np.sqrt(draws), rel=1e-6)


@pytest.mark.parametrize(
    ("labels", "draws"),
    [
        ({"setup": ["monday", "tuesday"]}, 1),
        ({"setup": ["a", "b"], "target": ["b", "a"]}, 2),
        ({"setup": ["a", "b2"], "target": ["b1", "a"]}, 1.5),
    ],
)
def test_labels_say_when_an_antenna_was_set_up_anew(labels, draws):
    net = there_and_back(**labels).lsmc.attach_budget(lx.Influence("centring_per_axis", ERROR, per="setup"))
    assert_allclose(of_b(net.lsmc.adjust())[:2], 3 * MM * np.sqrt(draws), rtol=1e-6)


def test_an_angle_has_one_instrument_and_two_targets():
    """On a straight line, each target gives one part of the variance, and the instrument four."""
    points = lx.points([[0, 0], [0, -100], [0, 100.0]], names=list("ACB"), axes=ENU[:2])
    rows = [
        {"kind": "angle", "from": "A", "backsight": "C", "to": "B", "value": np.pi, "sigma": 1e-9},
        {"kind": "horizontal_distance", "from": "A", "to": "B", "value": 100, "sigma": 1e-6},
    ]
    net = lx.network(points, rows, fixed=["A", "C"])
    adjusted = net.lsmc.attach_budget(
        lx.Influence("centring_per_axis", ERROR, per="observation")
    ).lsmc.adjust()
    assert of_b(adjusted)[0] == pytest.approx(3 * MM * np.sqrt(6), rel=1e-6)


def test_a_line_keeps_the_mean_and_variance_of_what_it_takes_from_both_ends():
    constant = lx.Influence("additive_constant", lx.normal(2 * MM, MM), per="point")
    run = polar().lsmc.attach_budget(constant).lsmc.simulate(20_000, seed=1).sel(point="B", axis="north")
    assert run.trial_mean.item() - 1000 == pytest.approx(2 * MM, rel=0.02)
    assert run.standard_uncertainty.item() == pytest.approx(MM, rel=0.02)


@pytest.mark.parametrize(
    ("budget", "code"),
    [
        ([("instrument_height", "network")], "cancelled_influence"),
        ([("unknown", "instrument")], "reversed_influence"),
        ([("instrument_height", "point"), ("target_height", "point")], "height_counted_twice"),
    ],
)
def test_what_may_not_be_meant_is_noted(budget, code):
    net = there_and_back().lsmc.attach_budget([influence_on(["dz"], *line) for line in budget])
    with pytest.warns(lx.LsmcWarning):
        adjusted = net.lsmc.adjust()
    assert codes(adjusted) == codes(adjusted.lsmc.adjust()) == [code]


def test_only_a_result_that_acts_differently_has_the_setting():
    assert "every_end" not in settings(network().lsmc.attach_budget("niemeier_table_1").lsmc.adjust())
    net = there_and_back().lsmc.attach_budget(lx.Influence("unknown", ERROR, per="point", kinds="dz"))
    assert settings(net.lsmc.adjust())["every_end"]


def test_a_result_without_the_setting_has_the_trials_of_release_0_1():
    net = there_and_back().lsmc.attach_budget(lx.Influence("unknown", ERROR, per="point", kinds="dz"))
    adjusted = net.lsmc.adjust()
    released = {name: value for name, value in settings(adjusted).items() if name != "every_end"}
    stored = adjusted.assign_attrs(lsmc_network=json.dumps(released))
    run = stored.lsmc.simulate(1000, seed=1)
    # As that release computed them.
    assert json.loads(run.attrs["lsmc_run"])["identity"] == "a8163509671c900760723d52c8392df1"
    assert_allclose(
        run.lsmc.draws().position[:2, 1, 2], [-0.0030973522639842453, 0.0006938909774812696], rtol=1e-9
    )
    assert of_b(stored.lsmc.adjust())[2] == pytest.approx(3 * MM * np.sqrt(2), rel=1e-6)


def along_points(values, names, **attrs):
    return xr.DataArray(values, {"point": list(names)}, "point", attrs=attrs)


@pytest.mark.parametrize(
    ("sizes", "options", "expected"),
    [
        ({"B": lx.normal(0, 4 * MM), "A": stats.norm(scale=3 * MM)}, {}, 5),
        ({"B": lx.normal(0, 4 * MM), "A": ERROR}, {"points": "B"}, 4),
        (lx.normal(0, along_points([4.0, 3.0], "BA", units="mm")), {}, 5),
        (lx.rectangular(0, along_points([4 * MM, 3 * MM], "BA") * np.sqrt(3)), {"points": ["A"]}, 3),
        (ERROR, {"points": ["B"]}, 3),
        (ERROR, {"points": ["B"], "per": "network"}, 3),
    ],
)
def test_each_point_has_its_own_size(sizes, options, expected):
    net = there_and_back().lsmc.attach_budget(lx.Influence("centring_per_axis", sizes, **options))
    adjusted = net.lsmc.adjust()
    assert_allclose(of_b(adjusted)[:2], expected * MM, rtol=1e-6)
    assert_allclose(of_b(adjusted.lsmc.simulate(10_000, seed=1))[:2], expected * MM, rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("effect", "per"), [("centring", "setup"), ("target_centre", "target"), ("pressure", "setup")]
)
def test_sizes_by_point_are_one_influence_for_each_point(effect, per, tmp_path):
    sizes = {
        name: stats.triang(0.1 * place, 0, (place + 1) * SIZES.get(effect, MM))
        for place, name in enumerate("FBDC")
    }
    together = network().lsmc.attach_budget(lx.Influence(effect, sizes, per=per)).lsmc.adjust()
    each = [lx.Influence(effect, size, per=per, points=name) for name, size in sizes.items()]
    apart = network().lsmc.attach_budget(each).lsmc.adjust()
    assert_allclose(joint(together), joint(apart), atol=1e-15)
    assert together.budget_p_value == pytest.approx(apart.budget_p_value.item())
    run = together.lsmc.simulate(20_000, seed=1, store=tmp_path / "run.zarr")
    assert_covariance(joint(run)[3:, 3:], joint(apart)[3:, 3:], 0.04)
    assert_allclose(
        lx.open(tmp_path / "run.zarr").lsmc.draws().position.mean("trial"), run.trial_mean, atol=1e-9
    )


def test_each_point_has_its_own_direction_of_centring():
    offset = lx.Influence("centring", {"A": ERROR, "B": lx.normal(0, 4 * MM)})
    toward = {"B": lx.normal(0, 1e-6), "A": lx.normal(np.pi / 2, 1e-6)}
    net = there_and_back().lsmc.attach_budget(offset, lx.Influence("centring_direction", toward))
    assert_allclose(of_b(net.lsmc.adjust())[:2], [3 * MM, 4 * MM], rtol=1e-6)
    assert_allclose(of_b(net.lsmc.simulate(10_000, seed=1))[:2], [3 * MM, 4 * MM], rtol=0.03)
    net = net.lsmc.attach_budget(offset, lx.Influence("centring_direction", toward, points="A"))
    with pytest.raises(ValueError, match="leaves out the point 'B'"):
        net.lsmc.adjust()


@pytest.mark.parametrize(("per", "point"), [("pair", "A"), ("pair", "B"), ("point", "B"), ("target", "B")])
def test_a_constant_at_one_end_enters_the_distance_whole(per, point):
    net = polar().lsmc.attach_budget(lx.Influence("additive_constant", ERROR, per=per, points=point))
    assert of_b(net.lsmc.adjust())[1] == pytest.approx(3 * MM, rel=1e-6)


def test_dropped_points_leave_the_budget():
    both = lx.Influence("centring_per_axis", {"F": ERROR, "B": lx.normal(0, MM)})
    net = network().lsmc.attach_budget(both, lx.Influence("target_height", ERROR, points="F"))
    expected = (
        network()
        .lsmc.drop_points(["F"])
        .lsmc.attach_budget(lx.Influence(both.effect, lx.normal(0, MM), points="B"))
    )
    assert_allclose(
        joint(net.lsmc.adjust().lsmc.drop_points(["F"])), joint(expected.lsmc.adjust()), atol=1e-15
    )


def budget_file(folder, text):
    path = folder / "budget.toml"
    path.write_text(text)
    return path


CENTRING = '[[influence]]\neffect = "centring_per_axis"\ndistribution = "normal"\n'


@pytest.mark.parametrize(
    ("lines", "expected", "shown"),
    [
        ('sigma = { B = "4 mm", A = "0.3 cm" }', 5, "3.0 to 4.0"),
        ('sigma = "4 mm"\npoints = ["B"]', 4, "acts only at the point 'B'"),
    ],
)
def test_points_in_a_budget_file(lines, expected, shown, tmp_path):
    adjusted = there_and_back().lsmc.attach_budget(budget_file(tmp_path, CENTRING + lines)).lsmc.adjust()
    assert_allclose(of_b(adjusted)[:2], expected * MM, rtol=1e-6)
    assert shown in adjusted.lsmc.report()


def test_a_preset_stays_at_the_points_that_a_file_leaves_out(tmp_path):
    text = 'preset = "niemeier_table_1"\n' + CENTRING.replace("_per_axis", "") + 'sigma = { C = "1 mm" }'
    budget = settings(network().lsmc.attach_budget(budget_file(tmp_path, text)))["budget"]
    assert [line["points"] for line in budget if line["effect"] == "centring"] == [list("ABDEF"), ["C"]]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('sigma = { A = "1 mm", Z = "1 mm" }', "names the point 'Z'"),
        ('sigma = "1 mm"\npoints = ["a"]', "names the point 'a'"),
        ('sigma = "1 mm"\npoints = [1.10]', "a list of labels"),
        ('sigma = "1 mm"\npoints = []', "No point is named"),
        ("sigma = {}", "No point is named"),
        ("sigma = { A = 1 }", "at the point 'A'.*with its unit"),
        ('sigma = { A = "1 mm", B = "1 mm" }\nmean = { A = "0 mm" }', "'mean' lacks the point 'B'"),
    ],
)
def test_bad_points_in_a_budget_file(lines, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        there_and_back().lsmc.attach_budget(budget_file(tmp_path, CENTRING + lines))


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        (ERROR, {"points": ["A", "Z"]}, "names the point 'Z'"),
        (ERROR, {"points": [1, "1"]}, "named twice"),
        ({"A": ERROR}, {"points": ["B"]}, "no size .* 'B'"),
        ({"A": ERROR}, {"per": "network"}, "belongs to no one point"),
        ({"A": ERROR, "B": lx.laplace(0, MM)}, {}, "one family"),
        ({"A": MM}, {}, "scipy"),
        (lx.normal(0, [MM, MM]), {"points": ["A", "B"]}, "give a mapping"),
        (lx.normal(0, along_points([MM, np.nan], "AB")), {}, "at the point 'B' has no finite"),
        (stats.norm(along_points([0, 1], "AB"), along_points([1, 2], "BA")), {}, "the same points"),
    ],
)
def test_bad_points(sizes, options, message):
    with pytest.raises(ValueError, match=message):
        there_and_back().lsmc.attach_budget(lx.Influence("centring_per_axis", sizes, **options))
