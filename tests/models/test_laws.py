"""The laws of the observations against SciPy's."""

import numpy as np
import pytest
from scipy import stats

from filterbench.models import Poisson, Streams, StudentT, Volatility
from filterbench.models.covariance import Diagonal

LOG_SQUARE = stats.loggamma(0.5, loc=1.5 + np.euler_gamma + 2 * np.log(2))


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (StudentT(5.0), stats.t(5, 1.5, np.sqrt(2 * 3 / 5))),
        (StudentT(1.5, 3.0), stats.t(1.5, 1.5, 3.0)),
        (Poisson(), stats.poisson(1.5)),
        (Poisson(log_mean=True), stats.poisson(np.exp(1.5))),
        (Volatility(), stats.norm(0, np.exp(0.75))),
        (Volatility(logged=True), LOG_SQUARE),
    ],
)
def test_draws_and_density(law, reference):
    expected, noise = np.full((2, 10_000, 1), 1.5), Diagonal([2.0])
    draws = law.sample(Streams.from_seeds([0, 1]), expected, noise)
    levels = reference.ppf([0.05, 0.3, 0.6, 0.95])
    np.testing.assert_allclose(
        (draws <= levels).mean(axis=(0, 1)), reference.cdf(levels), atol=0.012
    )
    density = getattr(reference, "logpmf", None) or reference.logpdf
    np.testing.assert_allclose(law.log_density(draws, expected, noise), density(draws[..., 0]))
    alone = law.sample(Streams.from_seeds([1]), expected[:1], noise)
    np.testing.assert_array_equal(alone, draws[1:])
    if law.own_variance:
        assert (reference.mean(), reference.var()) == pytest.approx((1.5, law.own_variance))


def test_students_information_is_the_mean_square_of_its_score():
    reference = stats.t(6)
    information = reference.expect(lambda x: (7 * x / (6 + x**2)) ** 2)
    assert StudentT(6.0).information == pytest.approx(information * reference.var())
