"""The blocks of a network's unknowns: their Jacobians, and two new ones that need nothing but a class."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from network_cases import NAMES, TRUE, marks, rows_of
from scipy.spatial.transform import Rotation

import lsmc_xr as lx
from lsmc_xr.adjustment.sparse import matrix
from lsmc_xr.networks import unknowns
from lsmc_xr.networks.model import Network
from lsmc_xr.networks.solution import Solution

pytestmark = pytest.mark.filterwarnings("ignore::lsmc_xr.LsmcWarning")

POLAR = ("direction", "zenith_angle", "slope_distance")
TILT = np.array([3e-3, -2e-3])


class ToyBlock:
    """Changes what the instrument makes of the sights of some legs, by a matrix that the unknowns give."""

    follows_datum = True

    def start(self, placement):
        return np.zeros(self.size)

    def apply(self, values, placement):
        axes = np.tile(np.eye(3), (len(self.chosen), 1, 1))
        axes[self.chosen] = self.matrix(values)
        if placement.instrument_axes is not None:
            axes = axes @ placement.instrument_axes
        return replace(placement, instrument_axes=axes)

    def jacobian(self, values, geometry):
        legs = np.flatnonzero(self.chosen)
        rows = 3 * legs[:, None] + np.arange(3)
        moves = []
        for column, step in enumerate(1e-6 * np.eye(self.size)):
            slope = (self.matrix(values + step) - self.matrix(values - step)) / 2e-6
            change = geometry.vectors[legs] @ (slope @ np.linalg.inv(self.matrix(values))).T
            moves.append(matrix(change, rows, column, (geometry.vectors.size, self.size)))
        return geometry.moving(moves)

    def report(self, values, variances_of):
        sigma = np.sqrt(np.diag(variances_of(np.arange(self.size)).covariance))
        return xr.Dataset({"toy": ("toy_entry", values), "toy_uncertainty": ("toy_entry", sigma)})

    def name(self, entries):
        return "The toy"


class DistanceScale(ToyBlock):
    size = 1

    def __init__(self, legs, frame):
        self.chosen = legs.among("slope_distance")

    def matrix(self, values):
        return (1 + values[0]) * np.eye(3)


class TiltAtA(ToyBlock):
    size = 2

    def __init__(self, legs, frame):
        self.chosen = legs.among(*POLAR) & (legs.start == 0)

    def matrix(self, values):
        return Rotation.from_rotvec([*values, 0.0]).as_matrix()


@pytest.fixture
def add_block(monkeypatch):
    return lambda block: monkeypatch.setattr(unknowns, "BLOCKS", [*unknowns.BLOCKS, block])


def with_every_block(earth):
    rows = rows_of()
    for row in rows:
        if "instrument_height" in row:
            row |= {"setup": f"on {row['from']}", "target": f"over {row['to']}"}
    points = marks()
    if earth:
        points["position"].attrs["origin"] = "50 9 100"
    return lx.network(points, rows, fixed=["A"], estimate_heights=["on B", "over D"])


def test_the_columns_are_coordinates_orientations_and_heights():
    blocks = Solution(Network(with_every_block(earth=False))).unknowns.blocks
    layout = [(type(block).__name__, entries[0], entries[-1]) for block, entries in blocks]
    assert layout == [("Coordinates", 0, 17), ("Orientations", 18, 23), ("HeightCorrections", 24, 25)]


# On the Earth the Jacobian holds the plumb lines still, which a metre turns by 1.6e-7.
@pytest.mark.parametrize(("earth", "tolerance"), [(False, 1e-8), (True, 1e-4)])
@pytest.mark.parametrize("index", range(3))
def test_each_jacobian_matches_finite_differences(index, earth, tolerance):
    solution = Solution(Network(with_every_block(earth)))
    block, entries = solution.unknowns.blocks[index]
    action = block.jacobian(solution.state[entries], solution.geometry)
    jacobian = solution.geometry.response(action).jacobian().toarray()
    step = 1e-3
    for column, entry in enumerate(entries):
        shift = np.zeros(len(solution.state))
        shift[entry] = step
        above = solution.unknowns.geometry(solution.state + shift).computed()
        difference = solution.unknowns.geometry(solution.state - shift).misclosure(above)
        np.testing.assert_allclose(jacobian[:, column], difference / (2 * step), atol=tolerance)


def test_orientations_start_near_the_truth_despite_a_blunder():
    rows = rows_of(POLAR, noise=0.0)
    rows[0]["value"] += 0.004
    solution = Solution(Network(lx.network(marks(), rows, fixed=["A", "B"])))
    _, entries = solution.unknowns.blocks[1]
    # The set at station i was read with the orientation i.
    np.testing.assert_allclose(solution.start[entries] % (2 * np.pi), np.arange(6), atol=1e-12)


def stretched_rows():
    rows = rows_of(POLAR, noise=0.0)
    for row in rows:
        if row["kind"] == "slope_distance":
            row["value"] *= 1 + 2e-4
    return rows


def seen_from_a(turn):
    """Polar readings from a station at A whose axes are turned."""
    rows = []
    for name, (east, north, up) in zip(NAMES[1:], turn.apply(TRUE[1:]), strict=True):
        level = np.hypot(east, north)
        values = np.arctan2(east, north) % (2 * np.pi), np.arctan2(level, up), np.hypot(level, up)
        rows += [
            {"kind": kind, "from": "A", "to": name, "value": value, "sigma": 1e-5}
            for kind, value in zip(POLAR, values, strict=True)
        ]
    return rows


def test_a_new_scale_is_estimated_reported_and_simulated(add_block):
    add_block(DistanceScale)
    adjusted = lx.network(marks(), stretched_rows(), fixed=["A", "C"]).lsmc.adjust()
    assert adjusted.toy.item() == pytest.approx(2e-4, abs=1e-10)
    assert adjusted.dof == 54 - 12 - 6 - 1
    np.testing.assert_allclose(adjusted.position, TRUE, atol=1e-7)
    run = adjusted.lsmc.simulate(4000, seed=1)
    np.testing.assert_allclose(run.standard_uncertainty, adjusted.standard_uncertainty, rtol=0.06)


def test_a_new_scale_adds_to_the_datum_defect(add_block):
    add_block(DistanceScale)
    adjusted = lx.network(marks(), seen_from_a(Rotation.identity()), datum="free").lsmc.adjust()
    assert adjusted.attrs["defect"] == "3 shifts, 1 rotation, 1 scale"


def test_a_new_tilt_is_estimated(add_block):
    add_block(TiltAtA)
    rows = seen_from_a(Rotation.from_rotvec([*TILT, 0.0]))
    adjusted = lx.network(marks(), rows, fixed=["A", "B", "C", "D"]).lsmc.adjust()
    np.testing.assert_allclose(adjusted.toy, TILT, atol=1e-9)
    np.testing.assert_allclose(adjusted.position, TRUE, atol=1e-7)


def test_a_new_tilt_frees_all_three_rotations(add_block):
    add_block(TiltAtA)
    adjusted = lx.network(marks(), seen_from_a(Rotation.identity()), datum="free").lsmc.adjust()
    assert adjusted.attrs["defect"] == "3 shifts, 3 rotations"
