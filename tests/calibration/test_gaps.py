import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from jaxcredit.calibration.gaps import fit_gaps
from jaxcredit.errors import InputError, JaxcreditWarning
from jaxcredit.models.economic_default.model import EconomicDefault

EDGES = np.linspace(0, 180, 11)
TABLE_1 = np.array([24, 13, np.nan, 5, np.nan, 1, 4, 4, 2, 11])


def two_states(entry, cure):
    return EconomicDefault([[-entry, entry], [cure, -cure]], 180.0)


def log_bins(entry, cure):
    """Appendix C, conditional on the observed bins."""
    shares = -np.diff(np.exp(-cure * EDGES) - np.exp(entry * EDGES - (entry + cure) * 180))[~np.isnan(TABLE_1)]
    return np.log(shares / shares.sum())


def appendix_c(entry, cure):
    return log_bins(entry, cure) @ TABLE_1[~np.isnan(TABLE_1)]


def test_table_1_beats_the_paper_and_cannot_identify_the_rate_of_entry():
    paper = two_states(0.3631, 0.0238)
    theirs = fit_gaps(paper, edges=EDGES, counts=TABLE_1, free=[]).log_likelihood
    assert theirs == pytest.approx(appendix_c(0.3631, 0.0238), abs=1e-10)
    with pytest.warns(JaxcreditWarning, match=r"do not identify generator\[0,1\]:"):
        fit = fit_gaps(paper, edges=EDGES, counts=TABLE_1)
    assert fit.converged
    assert fit.identified == {"generator[0,1]": False, "generator[1,0]": True}
    assert fit.log_likelihood > theirs + 10
    assert fit.aic == pytest.approx(4 - 2 * fit.log_likelihood)

    entries = [0.02, 0.1, 3.0]
    best = [-minimize_scalar(lambda cure, e=e: -appendix_c(e, cure), bounds=(1e-3, 0.1)).fun for e in entries]
    np.testing.assert_allclose(fit.profile("generator[0,1]", entries), best, atol=1e-4)
    assert fit.log_likelihood == pytest.approx(best[-1], abs=1e-4)


def test_known_rates_come_back_from_simulated_gaps():
    truth = np.array([0.06, 0.015])
    gaps = np.asarray(two_states(*truth).simulate(4000, seed=3).gap)
    seen = ~np.isnan(TABLE_1)
    counts = np.where(seen, np.histogram(gaps, EDGES)[0], np.nan)

    def log_densities(entry, cure):
        total = entry + cure
        density = cure * np.exp(-cure * gaps) + entry * np.exp(entry * gaps - total * 180)
        return np.log(density / -np.expm1(-total * 180))

    def log_shares(entry, cure):
        return np.repeat(log_bins(entry, cure), counts[seen].astype(int))

    for data, logs in (({"gaps": gaps}, log_densities), ({"edges": EDGES, "counts": counts}, log_shares)):
        fit = fit_gaps(two_states(0.5, 0.001), **data)
        estimates, stderr = (np.array(list(values.values())) for values in (fit.estimates, fit.stderr))
        assert fit.converged
        assert np.all(np.abs(estimates - truth) < 3.5 * stderr)
        assert all(fit.identified.values())
        scores = np.array([logs(*estimates + step) - logs(*estimates - step) for step in 1e-7 * np.eye(2)]) / 2e-7
        np.testing.assert_allclose(scores.sum(axis=1) * stderr, 0, atol=1e-4)
        np.testing.assert_allclose(stderr, np.sqrt(np.diag(np.linalg.inv(scores @ scores.T))), rtol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give either gaps"),
        ({"gaps": [10, 200]}, r"gaps\[1\] is 200.0: no gap is longer than the period"),
        ({"gaps": [10, np.nan]}, r"gaps\[1\] is nan"),
        ({"edges": [0, 90, 90], "counts": [1, 2]}, "edges that increase"),
        ({"edges": [0, 90, 180], "counts": [1]}, "one edge more"),
        ({"edges": [0, 90, 180], "counts": [0.4, 0.6]}, "whole number of firms"),
        ({"edges": [0, 90, 180], "counts": [4, None]}, "at least two observed bins"),
        ({"gaps": [10], "free": ["kappa"]}, r"free is 'kappa': choose from generator, generator\[0,1\]"),
    ],
)
def test_bad_data_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        fit_gaps(two_states(0.1, 0.02), **arguments)
