import numpy as np
import pytest
from scipy import optimize, stats

from models.estimates.binary import regress

LAWS = {"logit": stats.logistic, "probit": stats.norm, "cauchy": stats.cauchy}


def simulated(link, size):
    rng = np.random.default_rng(3)
    x = rng.normal(size=(size, 2))
    return x, rng.random(size) < LAWS[link].cdf(-0.5 + x @ [2.5, -1.0])


@pytest.mark.parametrize("link", ["probit", "cauchy"])
def test_aic_picks_the_law_that_made_simulated_outcomes(link):
    best = regress(*simulated(link, 20_000))[0]
    assert (best.link, best.converged) == (link, True)
    assert np.all(np.abs(best.coefficients - [-0.5, 2.5, -1.0]) < 3 * best.standard_errors)


def test_each_fit_is_the_maximum_that_a_general_optimiser_finds():
    x, y = simulated("logit", 200)
    for fit in regress(x, y):
        peer = optimize.minimize(
            lambda b, law=LAWS[fit.link]: -law.logcdf(np.where(y, 1, -1) * (b[0] + x @ b[1:])).sum(),
            np.zeros(3),
        )
        assert fit.coefficients == pytest.approx(peer.x, rel=1e-4)
        assert fit.log_likelihood == pytest.approx(-peer.fun, rel=1e-9)


def test_a_predictors_unit_and_origin_change_nothing_but_its_coefficient():
    x, y = simulated("logit", 200)
    for plain, scaled in zip(regress(x, y), regress(x * [1e6, 1e-6] + [2e9, 0], y), strict=True):
        assert scaled.coefficients[1:] * [1e6, 1e-6] == pytest.approx(plain.coefficients[1:], rel=1e-6)
