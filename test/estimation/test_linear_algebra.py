"""The loops that kernels use, against NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gnss_ins_ukf.estimation import linear_algebra as algebra

CASES = st.integers(0, 2**32 - 1), st.integers(1, 12)


def covariance_of(random, size):
    root = random.normal(size=(size, 3 * size))
    return root @ root.T


@given(*CASES)
def test_factoring_and_dividing_invert_a_covariance(seed, size):
    covariance = covariance_of(np.random.default_rng(seed), size)
    root, whitener = covariance.copy(), np.eye(size)
    assert algebra._factor_by_loops(root) and not algebra._factor_by_loops(-covariance)
    np.testing.assert_allclose(root, np.linalg.cholesky(covariance), atol=1e-9)
    algebra._divide_by_loops(whitener, root.T.copy())
    np.testing.assert_allclose(whitener @ root, np.eye(size), atol=1e-9)


@given(*CASES)
def test_products_that_skip_zeros_are_the_plain_ones(seed, size):
    random = np.random.default_rng(seed)
    sparse = random.normal(size=(5, size)) * (random.random((5, size)) < 0.3)
    dense = covariance_of(random, size)
    product = algebra._sparse_product_by_loops(sparse, dense)
    np.testing.assert_allclose(product, sparse @ dense, atol=1e-9)
    mapped = algebra._mapped_by_loops(sparse, dense)
    np.testing.assert_allclose(mapped, sparse @ dense @ sparse.T, atol=1e-9)
