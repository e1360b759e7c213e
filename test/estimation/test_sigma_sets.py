import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_ins_ukf.estimation import sigma_sets
from gnss_ins_ukf.estimation.unscented import UnscentedTransform

W0 = st.floats(0.01, 0.99)
SPREAD = st.floats(0.2, 3.0)


def assert_unit_moments_for_every_size(make, count):
    for size in range(1, 61):
        sigma = make(size)
        assert sigma.points.shape == (count(size), size)
        assert sigma.mean_weights.sum() == pytest.approx(1.0, abs=1e-9)
        assert np.abs(sigma.mean_weights @ sigma.points).max() < 1e-10
        covariance = (sigma.points.T * sigma.covariance_weights) @ sigma.points
        assert np.abs(covariance - np.eye(size)).max() < 1e-10


@given(st.floats(0.05, 1.0), st.floats(0.0, 4.0), st.floats(0.5, 20.0))
def test_scaled_symmetric(alpha, beta, size_plus_kappa):
    assert_unit_moments_for_every_size(
        lambda n: sigma_sets.scaled_symmetric(n, alpha, beta, size_plus_kappa - n),
        lambda n: 2 * n + 1,
    )


@given(SPREAD, SPREAD)
def test_non_symmetric(mu1, mu2):
    assert_unit_moments_for_every_size(
        lambda n: sigma_sets.non_symmetric(n, 1.0, 2.0, 3.0 - n, mu1, mu2), lambda n: 2 * n + 1
    )


@pytest.mark.parametrize(
    ("make", "extra"),
    [(sigma_sets.simplex, 2), (sigma_sets.spherical_simplex, 2), (sigma_sets.minimum, 1)],
)
@given(w0=W0)
def test_reduced(make, extra, w0):
    assert_unit_moments_for_every_size(lambda n: make(n, w0), lambda n: n + extra)


def test_radii_of_seventeen_states():
    assert sigma_sets.simplex(17, 0.5).radius == pytest.approx(512, abs=0.01)
    assert sigma_sets.spherical_simplex(17, 0.5).radius == pytest.approx(5.83, abs=0.01)
    assert sigma_sets.minimum(17, 0.5).radius == pytest.approx(5.74, abs=0.01)


def test_impossible_spread_is_refused():
    with pytest.raises(ValueError, match="must be positive"):
        sigma_sets.scaled_symmetric(17, 1.0, 2.0, -17.0)


def test_far_points_are_drawn_in_and_keep_the_second_order_mean():
    seen = []

    def squares(errors):
        seen.append(errors)
        return errors**2 + errors

    transform = UnscentedTransform(sigma_sets.simplex(17, 0.5), slice(6, 9), max_angle_rad=0.1)
    regression = transform.regress(squares, 0.5 * np.eye(17))
    assert np.linalg.norm(seen[0][:, 6:9], axis=1).max() == pytest.approx(0.1)
    assert regression.mean == pytest.approx(np.full(17, 0.25))
