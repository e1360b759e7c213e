from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_ins_ukf.config.engine import FILTER_NAMES, SigmaSettings
from gnss_ins_ukf.estimation import sigma_sets
from gnss_ins_ukf.estimation.covariance_form import UnscentedFilter
from gnss_ins_ukf.estimation.layout import Block, Layout
from gnss_ins_ukf.estimation.observability import observability
from gnss_ins_ukf.estimation.screening import DEWEIGHTED, REJECTED, USED, screen
from gnss_ins_ukf.estimation.square_root_form import SquareRootFilter
from gnss_ins_ukf.estimation.unscented import UnscentedTransform
from gnss_ins_ukf.navigation.filters import FILTERS

SEEDS = st.integers(0, 2**32 - 1)
FORMS = [UnscentedFilter, SquareRootFilter]


@dataclass
class Function:
    predict: object
    matrix: np.ndarray = None

    def jacobian(self):
        return self.matrix


def positive_definite(random, size):
    root = random.normal(size=(size, 2 * size))
    return root @ root.T / size


def symmetric_transform(size, beta=2.0):
    sigma = sigma_sets.scaled_symmetric(size, 1.0, beta, 3.0 - size)
    return UnscentedTransform(sigma, slice(0), np.inf)


@pytest.mark.parametrize("name", FILTER_NAMES)
@given(seed=SEEDS)
def test_on_a_linear_model_every_filter_is_the_kalman_filter(name, seed):
    random, core, size = np.random.default_rng(seed), 17, 23
    expected = np.diag(random.uniform(0.5, 2.0, size))
    expected[:core, :core] = positive_definite(random, core)
    kalman = FILTERS[name].create(expected[:core, :core].copy(), SigmaSettings())
    kalman.append(np.sqrt(expected.diagonal()[core:]))
    for _ in range(2):
        transition = np.eye(core) + 0.1 * random.normal(size=(core, core))
        noise, (decay, tail_sd) = positive_definite(random, core), random.uniform(0.5, 1, (2, 6))
        whole, added = np.diag([0.0] * core + [*decay]), np.diag([0.0] * core + [*tail_sd**2])
        whole[:core, :core], added[:core, :core] = transition, noise
        expected = whole @ expected @ whole.T + added
        if FILTERS[name].total_state:
            shift, transition, curvature = kalman.linearise(lambda x, f=transition: x @ f.T)
            assert np.abs(shift).max() < 1e-9
            noise = noise + curvature
        kalman.predict(transition, noise, decay, tail_sd)
        columns = random.normal(size=(size, 3))
        kalman.inflate(columns)
        expected += columns @ columns.T

        matrix, linear = random.normal(size=(8, core)), random.normal(size=(8, size))
        innovation, variance = random.normal(size=8), random.uniform(0.1, 1.0, 8)
        jacobian = linear + np.pad(matrix, ((0, 0), (0, size - core)))
        total = jacobian @ expected @ jacobian.T + np.diag(variance)
        gain = expected @ jacobian.T @ np.linalg.inv(total)
        expected = expected - gain @ total @ gain.T
        projection = kalman.project(Function(lambda x, h=matrix: x @ h.T, matrix), linear)
        errors = kalman.correct(projection, innovation - projection.regression.mean, variance)
        assert errors == pytest.approx(gain @ innovation, abs=1e-7)
        assert np.abs(kalman.covariance() - expected).max() < 1e-7

    rows, cloning = random.normal(size=(2, core)), np.eye(size)
    cloning[18:20] = np.pad(rows, ((0, 0), (0, size - core)))
    expected = cloning @ expected @ cloning.T + np.diag([0.0] * 18 + [0.01, 0.04] + [0.0] * 3)
    kalman.replace(slice(18, 20), rows, np.array([0.1, 0.2]))
    kept = np.array([*range(core), 19, 20, 22])
    kalman.keep(kept)
    assert np.abs(kalman.covariance() - expected[np.ix_(kept, kept)]).max() < 1e-6
    assert kalman.recoveries == 0
    if FILTERS[name].square_root:
        assert not np.triu(kalman.root, 1).any()


@pytest.mark.parametrize("form", FORMS)
@given(seed=SEEDS)
def test_the_unscented_update_agrees_with_filterpy(form, seed):
    theirs = pytest.importorskip("filterpy.kalman")
    random, size = np.random.default_rng(seed), 6
    covariance, beacons = positive_definite(random, size), 4 * random.normal(size=(4, size))

    def ranges(x):
        return np.linalg.norm(x[..., None, :] - beacons, axis=-1)

    points = theirs.MerweScaledSigmaPoints(size, 1.0, 2.0, 3.0 - size)
    peer = theirs.UnscentedKalmanFilter(size, 4, 1.0, ranges, lambda x, _: x, points)
    peer.P, peer.R = covariance.copy(), 0.2 * np.eye(4)
    peer.sigmas_f = points.sigma_points(peer.x, peer.P)
    observed = ranges(random.normal(size=size))
    peer.update(observed)

    ours = form(covariance, symmetric_transform(size))
    projection = ours.project(Function(ranges), np.zeros((4, size)))
    errors = ours.correct(projection, observed - projection.regression.mean, np.full(4, 0.2))
    assert errors == pytest.approx(peer.x, abs=1e-9)
    assert np.abs(ours.covariance() - peer.P).max() < 1e-9


@pytest.mark.parametrize("form", FORMS)
def test_a_failed_downdate_is_counted_and_survived(form):
    # Without β, the negative centre weight gives a sum of squares a negative variance.
    kalman = form(np.eye(17), symmetric_transform(17, beta=0.0))
    squares = Function(lambda x: np.sum(x**2, axis=1, keepdims=True) + x[:, :1])
    projection = kalman.project(squares, np.zeros((1, 17)))
    assert projection.covariance[0, 0] < 0
    errors = kalman.correct(projection, np.ones(1), np.ones(1))
    assert kalman.recoveries >= 1
    assert np.isfinite(errors).all()
    assert np.linalg.eigvalsh(kalman.covariance()).min() > 0


def test_an_indefinite_covariance_is_repaired_and_counted():
    kalman = UnscentedFilter(np.array([[1.0, 1.001], [1.001, 1.0]]), symmetric_transform(2))
    projection = kalman.project(Function(lambda x: x[:, :1]), np.zeros((1, 2)))
    errors = kalman.correct(projection, np.ones(1), np.ones(1))
    assert kalman.recoveries == 1
    assert errors == pytest.approx([0.5, 0.5], abs=0.01)


@given(SEEDS)
def test_screening_finds_faults_under_a_large_shared_error(seed):
    random = np.random.default_rng(seed)
    innovation = 500.0 + random.uniform(-1, 1, 12)
    innovation[[2, 7]] += 30.0, -12.0
    found = screen(innovation, np.full((12, 12), 1e6), np.ones(12), np.full((12, 2), (2.5, 5.0)))
    assert np.flatnonzero(found.verdict).tolist() == [2, 7]
    assert found.verdict[2] == found.verdict[7] == REJECTED
    assert found.misfit < 12


def test_gates_may_be_tighter_on_one_side():
    gates = np.full((4, 3), (1.0, 2.0, 6.0))
    found = screen(np.array([1.5, -1.5, 4.0, -4.0]), np.zeros((4, 4)), np.ones(4), gates)
    assert found.verdict.tolist() == [DEWEIGHTED, USED, REJECTED, DEWEIGHTED]
    assert found.variance[[0, 1, 3]] == pytest.approx([1.5**2, 1.0, 2.0**2])


def test_blocks_come_and_go_by_name():
    layout = Layout([Block("core", (1.0, 1.0))]).with_blocks(
        [Block("a", (1.0,)), Block("b", (1.0,) * 2)]
    )
    smaller, kept = layout.without({"a"})
    assert kept.tolist() == [0, 1, 3, 4]
    assert smaller.state_names() == ("core.x", "core.y", "b.x", "b.y")
    assert (smaller["b"], smaller.start("a")) == (slice(2, 4), -1)


def test_observability_does_not_depend_on_units():
    rows = np.array([[1e9, 0.0, 0.0], [0.0, 1e-3, 1e-3]])
    assert observability(rows, np.array([1e-7, 1e5, 1e5])) == (2, [1, 2])
