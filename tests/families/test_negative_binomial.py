import numpy as np
import pytest
from scipy.stats import nbinom

from hdreg.families.negative_binomial import LogNegativeBinomial

COUNTS = np.array([0, 1, 7, 999_999.0])[:, None]


@pytest.mark.parametrize("alpha", [1e-3, 1, 30])
def test_the_rows_are_those_of_scipys_distribution(alpha):
    rows, eta, h = LogNegativeBinomial(alpha), np.linspace(-4, 12, 9), 1e-4

    def log_likelihood(mean):
        return nbinom.logpmf(COUNTS, 1 / alpha, 1 / (1 + alpha * mean))

    deviance = 2 * (log_likelihood(COUNTS) - log_likelihood(np.exp(eta)))
    np.testing.assert_allclose(rows.unit_deviance(COUNTS, eta), deviance, rtol=1e-7, atol=1e-7)
    mean = np.exp(eta)
    score = (COUNTS - mean) / (1 + alpha * mean)
    np.testing.assert_allclose(rows.score(COUNTS, eta), score, atol=1e-12)
    np.testing.assert_allclose(rows.information(eta), rows.curvature(mean, eta))
    slope = (rows.score(COUNTS, eta - h) - rows.score(COUNTS, eta + h)) / (2 * h)
    np.testing.assert_allclose(rows.curvature(COUNTS, eta), slope, rtol=1e-4)


@pytest.mark.parametrize("eta", [-1000, 1000])
def test_the_loss_keeps_its_slope_where_the_mean_is_out_of_range(eta):
    rows = LogNegativeBinomial(0.5)
    rise = rows.unit_deviance(COUNTS, np.array([eta, eta + 1.0])) @ [-0.5, 0.5]
    np.testing.assert_allclose(rise, -COUNTS[:, 0] if eta < 0 else 2, rtol=1e-6)
