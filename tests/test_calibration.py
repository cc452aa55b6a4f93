"""Every test and interval makes errors at its stated rate, on synthetic data with a known truth.

Each check is repeated with the variance halved and, unless the procedure is conservative by
design, doubled. It must then fail, which shows that it can tell a wrong variance from a right one.

Joint tests, adjustments and pooling work alike for every method. They are checked on "nodewise",
which is the quickest; the intervals and weights also on the default.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from scipy import special, stats

from pemultinom_nb.fit.estimator import MultinomialLasso, MultinomialLassoCV
from pemultinom_nb.inference.debiasing import debias
from pemultinom_nb.inference.resampling.bootstrap import bootstrap
from pemultinom_nb.inference.resampling.multisplit import multisplit
from pemultinom_nb.results.covariance import Covariance
from pemultinom_nb.results.pooling import pool

pytestmark = pytest.mark.slow

# At 10% a few hundred data sets pin the rate down far better than at 5%.
ERROR = 0.1
LEVEL = 1 - ERROR


def rescaled(result, factor):
    """The result with every variance multiplied by `factor`."""
    covariances = tuple(
        Covariance(c.values * (factor**0.5 if c.factored else factor), c.factored)
        for c in result.covariances
    )
    return replace(result, covariances=covariances)


def tolerance(rates):
    """Three Monte Carlo standard errors, and one point for a sample that is not infinite."""
    return 3 * np.std(rates) / np.sqrt(len(rates)) + 0.01


def error_rates(errors, results):
    return np.array([np.mean(errors(result)) for result in results])


def assert_calibrated(errors, results, *, conservative=False, rescale=rescaled, wrong=2.0):
    """`errors(result)` has mean ERROR, and would not with the variance off by a factor `wrong`."""
    rates = error_rates(errors, results)
    low, high = ERROR - tolerance(rates), ERROR + tolerance(rates)
    print(f"error rate {rates.mean():.3f}, allowed {low:.3f} to {high:.3f}")
    assert rates.mean() <= high
    assert error_rates(errors, (rescale(r, 1 / wrong) for r in results)).mean() > high
    if not conservative:
        assert rates.mean() >= low
        assert error_rates(errors, (rescale(r, wrong) for r in results)).mean() < low


def assert_overconfident(errors, results):
    rates = error_rates(errors, results)
    assert rates.mean() > ERROR + tolerance(rates)


def missed(table, truth):
    return ~((table["ci_lower"] <= truth) & (truth <= table["ci_upper"])).to_numpy()


def misses(truth, rows=slice(None)):
    return lambda result: missed(result.summary(LEVEL), truth.ravel())[rows]


def rejections(rows):
    return lambda result: ~(result.summary()["p_value"].to_numpy()[rows] > ERROR)


def joint_rejections(groups):
    return lambda result: ~(result.joint_test(groups)["p_value"] > ERROR)


def streams(seed, count):
    return np.random.default_rng(seed).spawn(count)


def predictors(rng, n, p, rho=0.4):
    root = np.linalg.cholesky(rho ** np.abs(np.subtract.outer(range(p), range(p))))
    return rng.normal(size=(n, p)) @ root.T


def outcome(rng, log_odds):
    """Classes 0, 1, ...; the last is the reference."""
    scores = np.column_stack([log_odds, np.zeros(len(log_odds))])
    return (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)


def coefficients(p):
    """x0 acts on both classes, x1 on class 0 alone, and nothing else has an effect."""
    truth = np.zeros((2, p))
    truth[:, :2] = [[0.7, -0.5], [0.4, 0.0]]
    return truth


def fit_and_debias(X, y, alpha=0.02, sample_weight=None, method="nodewise", **options):
    """The default gets the symmetric lasso, or it would cross-validate one in every replication."""
    kind = "overparameterized" if method == "auto" else "contrast"
    fit = MultinomialLasso(alpha, parameterization=kind).fit(X, y, sample_weight)
    return debias(fit, X, y, method=method, sample_weight=sample_weight, progress=False, **options)


TRUTH = coefficients(8)
NULL = TRUTH.ravel() == 0
SCALES = np.geomspace(0.01, 100, 8)


@cache
def ordinary(count=400, **options):
    """Results on a correct model with ample rows."""
    results = []
    for rng in streams(1, count):
        X = predictors(rng, 800, 8)
        results.append(fit_and_debias(X, outcome(rng, X @ TRUTH.T + [0.3, -0.3]), **options))
    return results


@pytest.mark.parametrize(
    "options",
    [{}, {"covariance": "model"}, {"covariance": "sandwich"}]
    + [{"method": "inverse"}, {"method": "auto"}],
    ids=["nodewise", "model", "sandwich", "inverse", "auto"],
)
def test_intervals_and_p_values(options):
    results = ordinary(**options)[:200] if not options else ordinary(200, **options)
    assert_calibrated(misses(TRUTH, ~NULL), results)
    assert_calibrated(rejections(NULL), results)


def test_intervals_in_other_units():
    results = []
    for rng in streams(2, 100):
        X = predictors(rng, 800, 8)
        results.append(fit_and_debias(X * SCALES + 50, outcome(rng, X @ TRUTH.T)))
    assert_calibrated(misses(TRUTH / SCALES), results)


def test_nodewise_with_as_many_coefficients_as_rows():
    truth, results = coefficients(120) * 1.5, []
    for rng in streams(3, 100):
        X = predictors(rng, 240, 120)
        y = outcome(rng, X @ truth.T)
        fit = MultinomialLassoCV(progress=False).fit(X, y)
        results.append(debias(fit, X, y, method="nodewise", features=range(20), progress=False))
    signal = truth[:, :20].ravel() != 0
    assert_calibrated(misses(truth[:, :20], signal), results, conservative=True)
    assert_calibrated(rejections(~signal), results, conservative=True)
    assert error_rates(rejections(signal), results).mean() > 0.8
    assert error_rates(rejections(signal), [rescaled(r, 4) for r in results]).mean() < 0.8


def test_split_sample():
    results = ordinary(150, method="split", features=(0, 1, 2))
    assert_calibrated(misses(TRUTH[:, :3]), results)


def test_sandwich_under_misspecification():
    """A hidden group has both the extreme predictors and most of class 0.

    Flipping the sign of x1, x2 or x3 leaves the law of the data unchanged, so their best-fitting
    coefficients are 0 although the model is wrong.
    """
    results = {"model": [], "sandwich": [], "auto": []}
    for rng in streams(4, 150):
        X, hidden = rng.normal(size=(1500, 4)), rng.random(1500) < 0.2
        X[hidden, 1:] *= 3
        y = outcome(rng, np.column_stack([3.5 * hidden - 2.5 + X[:, 0] / 2, X[:, 0] / 2]))
        for kind, found in results.items():
            found.append(fit_and_debias(X, y, 0.005, covariance=kind))
    errors = rejections([1, 2, 3])
    assert_overconfident(errors, results["model"])
    assert_calibrated(errors, results["sandwich"])
    assert_calibrated(errors, results["auto"])


@pytest.mark.parametrize(
    "groups",
    [["x2", "x4", "x6"], {"first": ["x2", "x3", "x4"], "second": ["x5", "x6", "x7"]}],
    ids=["features", "groups"],
)
def test_joint_tests(groups):
    assert_calibrated(joint_rejections(groups), ordinary(covariance="model"))
    assert_calibrated(joint_rejections(groups), ordinary(), conservative=True)


def test_joint_test_finds_an_effect():
    assert error_rates(joint_rejections(["x1"]), ordinary()[:50]).mean() > 0.9


def test_pairs_of_classes():
    def errors(result):
        return missed(result.compare(1, 0, level=LEVEL), TRUTH[1] - TRUTH[0])

    assert_calibrated(errors, ordinary(covariance="model"))
    assert_calibrated(errors, ordinary(), conservative=True)


def test_contrasts():
    weights = {
        "mean": {(0, "x0"): 0.5, (1, "x0"): 0.5},
        "neighbours": {(0, "x0"): 1, (0, "x1"): -2},
        "across": {(0, "x2"): 1, (1, "x3"): -1, (1, "x4"): 3},
    }

    def errors(result):
        return missed(result.contrast(weights, level=LEVEL), np.array([0.55, 1.7, 0.0]))

    assert_calibrated(errors, ordinary()[:200])


@pytest.mark.parametrize("adjust", ["bonferroni", "holm", "max-z"])
def test_family_wise_error(adjust):
    def errors(result):
        return (result.summary(adjust=adjust)["p_adjusted"].to_numpy()[NULL] <= ERROR).any()

    assert_calibrated(errors, ordinary(), conservative=True)


@pytest.mark.parametrize("adjust", ["bh", "by"])
def test_false_discovery_rate(adjust):
    def errors(result):
        found = result.summary(adjust=adjust)["p_adjusted"].to_numpy() <= ERROR
        return found[NULL].sum() / max(found.sum(), 1)

    assert_calibrated(errors, ordinary(), conservative=True)


def test_simultaneous_intervals():
    def errors(result):
        return missed(result.summary(LEVEL, simultaneous=True), TRUTH.ravel()).any()

    assert_calibrated(errors, ordinary())


def test_clusters():
    """Centres differ in their predictors and, independently, in their mix of classes."""
    centre, results = np.repeat(np.arange(60), 12), {"plain": [], "sandwich": [], "auto": []}
    for rng in streams(5, 200):
        X = rng.normal(size=(720, 4)) + rng.normal(size=(60, 4))[centre] * [0, 1, 1, 1]
        y = outcome(rng, X[:, :1] / 2 + rng.normal(size=(60, 2))[centre])
        run = partial(fit_and_debias, X, y, 0.005)
        results["plain"].append(run())
        for kind in "sandwich", "auto":
            results[kind].append(run(clusters=centre, covariance=kind))
    errors = rejections([1, 2, 3, 5, 6, 7])
    assert_overconfident(errors, results["plain"])
    for kind in "sandwich", "auto":
        assert_calibrated(errors, results[kind])
        assert_calibrated(joint_rejections(["x1", "x2", "x3"]), results[kind])


@pytest.mark.parametrize("method", ["nodewise", "auto"])
def test_sampling_weights(method):
    """People of class 0 with a high x2 are four times as likely to be sampled as anyone else."""
    weighted, unweighted = [], []
    for rng in streams(6, 150):
        X = predictors(rng, 3000, 8)
        y = outcome(rng, X @ TRUTH.T)
        chance = np.where((y == 0) & (X[:, 2] > 0), 0.8, 0.2)
        seen = rng.random(3000) < chance
        run = partial(fit_and_debias, X[seen], y[seen], method=method)
        weighted.append(run(sample_weight=1 / chance[seen]))
        unweighted.append(run())
    assert_overconfident(misses(TRUTH), unweighted)
    assert_calibrated(misses(TRUTH), weighted)


def imputed(rng, X, y, gaps):
    """Draw the gaps from their posterior. Given the class, the columns are independent normals."""
    filled = X.copy()
    for j, k in np.ndindex(2, 3):
        seen, unseen = X[(y == k) & ~gaps[:, j], j], (y == k) & gaps[:, j]
        sd = np.sqrt(seen.var() * len(seen) / rng.chisquare(len(seen) - 1))
        mean = rng.normal(seen.mean(), sd / np.sqrt(len(seen)))
        filled[unseen, j] = rng.normal(mean, sd, unseen.sum())
    return filled


@cache
def imputations():
    """Five imputations of each data set; x0 and x1 are 40% missing, at random given x2."""
    studies = []
    for rng in streams(7, 300):
        y = rng.integers(3, size=600)
        X = rng.normal(size=(600, 3)) + np.outer(y == 0, [0.6, 0, 0])
        gaps = rng.random((600, 2)) < special.expit(X[:, 2:] - 0.5)
        tables = [imputed(rng, X, y, gaps) for _ in range(5)]
        studies.append([fit_and_debias(table, y, 0.005) for table in tables])
    return studies


def test_rubin_rules():
    truth, studies = np.array([[0.6, 0, 0], [0, 0, 0]]), imputations()
    errors, pooled = misses(truth, [0, 1, 3, 4]), [pool(study) for study in studies]
    assert_overconfident(errors, [study[0] for study in studies])
    assert_calibrated(errors, pooled)
    assert_calibrated(joint_rejections(["x1"]), pooled)
    assert_calibrated(lambda r: missed(r.compare(0, 1, level=LEVEL), truth[0])[:2], pooled)


def test_licht_rubin_p_values():
    def errors(study):
        return rejections([1, 3, 4])(pool(study, p_values="licht-rubin"))

    def rescale(study, factor):
        return [rescaled(result, factor) for result in study]

    # Only the variance within imputations is changed, which is about half of the total.
    assert_calibrated(errors, imputations(), rescale=rescale, wrong=4)


def test_bootstrap():
    """Percentile intervals can hold only if there is little shrinkage, so the penalty is small."""

    def rescale(result, factor):
        spread = (result.draws - result.estimate) * np.sqrt(factor)
        return replace(result, draws=result.estimate + spread)

    truth, results = coefficients(5), []
    for seed, rng in enumerate(streams(8, 70)):
        X = predictors(rng, 400, 5)
        y = outcome(rng, X @ truth.T)
        fit = MultinomialLasso(0.001).fit(X, y)
        results.append(bootstrap(fit, X, y, n_resamples=99, random_state=seed, progress=False))
    check = partial(assert_calibrated, results=results, rescale=rescale)
    check(misses(truth))
    check(rejections(truth.ravel() == 0))


def test_multisplit():
    def rescale(result, factor):
        z = stats.norm.isf(result.split_p_values / 2) / np.sqrt(factor)
        return replace(result, split_p_values=2 * stats.norm.sf(z))

    def within_splits(result):
        p = result.split_p_values[:, truth == 0]
        return p[~np.isnan(p)] <= ERROR

    def found(result):
        return result.summary()["p_adjusted"].to_numpy().reshape(truth.shape) <= ERROR

    truth, results = 2 * coefficients(20), []
    for seed, rng in enumerate(streams(9, 80)):
        X = predictors(rng, 600, 20)
        y = outcome(rng, X @ truth.T)
        fit = MultinomialLasso(0.035).fit(X, y)
        results.append(multisplit(fit, X, y, n_splits=20, random_state=seed, progress=False))
    check = partial(assert_calibrated, results=results, rescale=rescale)
    check(within_splits)
    check(lambda result: found(result)[truth == 0].any(), conservative=True, wrong=4)
    assert np.mean([found(result)[truth != 0] for result in results]) > 0.8
