"""Systems with known solutions."""

import numpy as np
import scipy.sparse as sp


def chain(n):
    return sp.csr_array(sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n)))


def poisson(m):
    return sp.csr_array(sp.kronsum(chain(m), chain(m)))


def neumann(m):
    a = poisson(m)
    return sp.csr_array(a - sp.diags(a @ np.ones(m * m)))


def known(*shape):
    return np.random.default_rng(1).uniform(1, 2, shape)


def assert_close(x, expected, tolerance=1e-5):
    assert x.shape == expected.shape
    assert x.dtype == np.float64
    assert np.abs(x - expected).max() <= tolerance * np.abs(expected).max()
