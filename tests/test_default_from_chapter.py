"""The default method, written again from nbs/method/default.ipynb, agrees with `debias`.

The functions follow the chapter's numbered steps, in its symbols, and use nothing of the package.
If the method changes, change the chapter first, and then this file from the chapter.
Arrays have the rows first: `H[i]` is the chapter's H_i, and `x[:, 0]` is the constant.
"""

from dataclasses import replace
from statistics import NormalDist
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.linalg import inv, solve
from scipy.optimize import minimize

from pemultinom_nb import MultinomialLasso, MultinomialLassoCV, debias, load_alzheimer

QUANTILE = NormalDist().inv_cdf(0.975)

# Before the steps


def residuals_and_curvatures(eta, y):
    pi = np.exp(eta) / (1 + np.exp(eta).sum(axis=1, keepdims=True))
    return y - pi, pi[:, :, None] * np.eye(y.shape[1]) - pi[:, :, None] * pi[:, None, :]


def directions(K):
    return np.vstack([np.eye(K - 1), -np.ones(K - 1)])


def centring(K):
    return np.eye(K - 1) - 1 / K


def information(A, H, B):
    "The sum over the rows of A_i' H_i B_i."
    return np.tensordot(A, H @ B, axes=([0, 1], [0, 1]))


def every_class(x, K):
    "The Kronecker product of I and each row of `x`."
    return np.kron(np.eye(K - 1), x[:, None, :])


def times(matrices, vectors):
    return np.einsum("ikl,il->ik", matrices, vectors)


def power(matrix, exponent):
    values, axes = np.linalg.eigh(matrix)
    return (axes * values**exponent) @ axes.T


def minimize_with_l1(gradient, start, penalty, rate):
    "Accelerated proximal gradient descent. The chapter leaves the choice of a solver open."
    point, ahead, streak = start, start, 0
    for _ in range(50_000):
        moved = ahead - rate * gradient(ahead)
        new = np.sign(moved) * np.maximum(np.abs(moved) - rate * penalty, 0)
        if np.abs(new - ahead).max() < 1e-11 * rate:
            return new
        streak = 0 if np.sum((ahead - new) * (new - point)) > 0 else streak + 1
        point, ahead = new, new + streak / (streak + 3) * (new - point)
    raise AssertionError("The solver did not converge.")


# The steps


def step_1_symmetric_lasso(x, y, lam):
    n, p, K = len(x), x.shape[1] - 1, y.shape[1] + 1
    n_min = min(*y.sum(axis=0), n - y.sum())
    rho = np.clip(np.log(30 * (p + 1) / min(n / (K - 1), 6 * n_min)) / np.log(3), 1e-4, 1)

    def gradient(w):
        r, _ = residuals_and_curvatures(x @ (w[:-1] - w[-1]).T, y)
        return -directions(K) @ r.T @ x / n

    penalty = rho * lam * (np.arange(p + 1) > 0)
    rate = 2 * n / np.linalg.norm(x, 2) ** 2
    w = minimize_with_l1(gradient, np.zeros((K, p + 1)), penalty, rate)
    return w[:-1] - w[-1], rho


def step_2_active_set(x, beta):
    "The matrices A_i, and the predictor of each of their columns."
    K = len(beta) + 1
    entries = np.vstack([beta, np.zeros(beta.shape[1])])
    lower_median = np.sort(entries, axis=0)[(K - 1) // 2]
    active = np.abs(entries - lower_median) > 1e-10
    active[:, 0] = np.arange(K) < K - 1
    k, j = np.nonzero(active)
    return x[:, None, j] * directions(K)[k].T, j


def leverage(A, H):
    return A @ inv(information(A, H, A)) @ A.swapaxes(1, 2) - inv(H.sum(axis=0))


def step_3_shifts(eta, y, A):
    r, H = residuals_and_curvatures(eta, y)
    Q, C = leverage(A, H), centring(y.shape[1] + 1)
    series = sum(np.linalg.matrix_power(Q @ H, exponent) for exponent in range(20))
    delta = times(series @ Q, r)

    def length(log_odds):
        return np.sqrt(np.sum(log_odds @ C * log_odds, axis=1, keepdims=True))

    largest = length(eta - eta.mean(axis=0)).max()
    return delta * largest / np.maximum(length(delta), largest)


def step_4_calibrate(left_out, y):
    "The calibration slope S, and the calibrated log odds."
    n, K = len(y), y.shape[1] + 1
    C, vec_I = centring(K), np.eye(K - 1).ravel()
    covariance = 0.5**2 * np.outer(vec_I, vec_I) + 0.25**2 * np.kron(inv(C), C)
    # The unknowns are a, and then vec S.
    effects = np.concatenate([every_class(np.ones((n, 1)), K), every_class(left_out, K)], axis=2)
    precision = np.pad(inv(covariance), (K - 1, 0))
    unknowns = prior_mean = np.pad(vec_I, (K - 1, 0))
    for _ in range(20):  # Newton's method
        r, H = residuals_and_curvatures(effects @ unknowns, y)
        score = np.tensordot(r, effects, axes=2) - precision @ (unknowns - prior_mean)
        unknowns = unknowns + solve(information(effects, H, effects) + precision, score)
    return unknowns[K - 1 :].reshape(K - 1, K - 1), effects @ unknowns


def step_5_adjusted_residuals(r, H, A, rho):
    psi = r - rho * times(H @ leverage(A, H), r)
    whitened = psi @ inv(H.mean(axis=0))
    return psi, np.sum(whitened * psi) / np.sum(whitened * r)


def step_6_neighbours(x, j):
    "The set F, with j first."
    n, p = len(x), x.shape[1] - 1
    others = np.setdiff1d(np.arange(1, p + 1), j)
    candidates = others[np.argsort(-np.abs(x[:, j] @ x[:, others]))[:40]]
    among, with_j = x[:, candidates].T @ x[:, candidates] / n, x[:, j] @ x[:, candidates] / n

    def gradient(xi):
        "Of the square root of the mean squared residual, times that root."
        return among @ xi - with_j

    # At the minimum, xi solves a plain lasso whose penalty is multiplied by that root.
    xi, root, before = np.zeros(len(candidates)), 1.0, np.inf
    rate = 1 / np.linalg.norm(among, 2)
    while abs(root - before) > 1e-7:
        xi = minimize_with_l1(gradient, xi, root * np.sqrt(2 * np.log(p) / n), rate)
        root, before = np.std(x[:, j] - x[:, candidates] @ xi), root
    return [j, *candidates[xi != 0]]


def step_7_newton_step(x, F, A, predictor_of, H, psi, phi, rho):
    n, p, K = len(x), x.shape[1] - 1, psi.shape[1] + 1
    B, other, C = every_class(x[:, F], K), A[:, :, ~np.isin(predictor_of, F)], centring(K)
    Z = B - other @ solve(information(other, H, other), information(other, H, B))
    J = information(Z, H, Z)

    vif = inv(x[:, F].T @ x[:, F] / n)[0, 0]
    is_neighbour = np.diag(np.arange(len(F)) > 0)
    Lambda = rho / 0.4**2 * min(1, 10 / vif) ** 2 * np.kron(C, is_neighbour)
    T = inv(J + phi * Lambda)[:: len(F)]
    Delta = T @ np.tensordot(psi, B, axes=2)
    U = T @ Z.swapaxes(1, 2)
    N = phi * np.sum(U @ H @ U.swapaxes(1, 2), axis=0)

    blocks = [T[:, place :: len(F)] for place in range(len(F))]
    f = phi * np.trace(inv(N) @ blocks[0]) / (K - 1)
    v = x[:, F] @ [np.trace(C @ block) for block in blocks]
    outside = np.setdiff1d(np.arange(1, p + 1), F)
    o = min(3, np.mean((v @ x[:, outside]) ** 2) / (v @ v)) if len(outside) else 0
    return SimpleNamespace(Delta=Delta, U=U, N=N, f=f, o=o)


def step_8_inflation(steps, calibrated_lasso, r, H, S, delta, rho):
    "The factor c, its relative error and the missed signal, from the calibrated lasso's log odds."
    n, p, R = len(r), len(steps), power(H.mean(axis=0), 0.5)
    W = R @ np.atleast_2d(np.cov(calibrated_lasso.T, ddof=0)) @ R + 2 / n * np.eye(len(R))
    W /= np.trace(W)
    nu = 1 / np.trace(W @ W)

    omega = max(0, rho / n * np.sum(r @ inv(R) @ W @ R @ S * delta))

    zetas = [power(R @ step.N @ R, -0.5) @ R @ step.Delta for step in steps]
    mu_hat = sum(zeta @ W @ zeta - 1 for zeta in zetas) / n + 2 * omega
    D = max(0, sum(step.o - 1 for step in steps) / n)

    u = np.linspace(-3, 3, 61)
    log_c = 2 / 3 * (omega + 1 / n) * np.exp(0.7 * u)
    mu = (1 - np.exp(log_c) ** -2) / 3
    variance = (2 * (1.5 + D) * p + 4 * n * (1 + D) * mu) / (nu * n**2) + (0.03 * p / n) ** 2
    q = np.exp(-(u**2) / 2 - (mu_hat - (1 + D) * mu) ** 2 / (2 * variance)) / np.sqrt(variance)
    q /= q.sum()
    epsilon = rho * np.sqrt(q @ (log_c - q @ log_c) ** 2 + 5 / n)
    return np.exp(rho * q @ log_c), epsilon, rho * q @ mu


def step_9_estimates(step, beta_j, sd_j, r, phi, c, mu_bar):
    kappa = step.f + mu_bar * max(0, step.o - 1)
    model = kappa * (c / sd_j) ** 2 * np.diag(step.N)
    sandwich = phi * (c / sd_j) ** 2 * np.sum(times(step.U, r) ** 2, axis=0)
    return c / sd_j * (beta_j + step.Delta), np.sqrt(np.maximum(model, sandwich))


def step_10_table(b, se, epsilon):
    beyond_margin = np.maximum(0, b**2 - QUANTILE**2 * se**2)
    SE = np.sqrt(se**2 + min(epsilon, 0.9 / QUANTILE) ** 2 * beyond_margin)
    lower, upper = b - QUANTILE * SE, b + QUANTILE * SE
    return {"estimate": b, "z": b / se, "std_error": SE, "ci_lower": lower, "ci_upper": upper}


def small_model(x, y, sd):
    "Firth's estimates and their standard errors, by a general optimizer."
    A = every_class(x, y.shape[1] + 1)

    def loss(beta):
        eta = A @ beta
        likelihood = np.sum(y * eta) - np.log1p(np.exp(eta).sum(axis=1)).sum()
        H = residuals_and_curvatures(eta, y)[1]
        return -likelihood - np.linalg.slogdet(information(A, H, A))[1] / 2

    beta = minimize(loss, np.zeros(A.shape[2])).x
    r, H = residuals_and_curvatures(A @ beta, y)
    inverse, scores = inv(information(A, H, A)), np.einsum("ika,ik->ia", A, r)
    variances = np.maximum(inverse.diagonal(), np.sum((scores @ inverse) ** 2, axis=0))
    return (each.reshape(y.shape[1], -1)[:, 1:] / sd[1:] for each in (beta, np.sqrt(variances)))


def from_the_chapter(X, labels, lam):
    "The table's columns, each (K - 1, p), and the penalty share. The last class is the reference."
    (n, p), sd = X.shape, np.pad(X.std(axis=0), (1, 0))
    x = np.column_stack([np.ones(n), (X - X.mean(axis=0)) / sd[1:]])
    y = 1.0 * (labels[:, None] == np.unique(labels)[:-1])
    predictors = range(1, p + 1)

    beta_hat, rho = step_1_symmetric_lasso(x, y, lam)
    K, n_min = y.shape[1] + 1, min(*y.sum(axis=0), n - y.sum())
    is_small = min(n / (K - 1), 6 * n_min) >= 3 * (p + 1) and n * ((p + 1) * (K - 1)) ** 2 <= 4e6
    if is_small and rho > 1e-4:
        return step_10_table(*small_model(x, y, sd), 0), rho
    A, predictor_of = step_2_active_set(x, beta_hat)
    delta = step_3_shifts(x @ beta_hat.T, y, A)
    S, eta_tilde = step_4_calibrate(x @ beta_hat.T - rho * delta, y)
    beta_tilde, (r, H) = S @ beta_hat, residuals_and_curvatures(eta_tilde, y)
    psi, phi = step_5_adjusted_residuals(r, H, A, rho)
    sets = [step_6_neighbours(x, j) for j in predictors]
    steps = [step_7_newton_step(x, F, A, predictor_of, H, psi, phi, rho) for F in sets]
    c, epsilon, mu_bar = step_8_inflation(steps, x @ beta_tilde.T, r, H, S, delta, rho)
    pairs = [
        step_9_estimates(step, beta_tilde[:, j], sd[j], r, phi, c, mu_bar)
        for j, step in zip(predictors, steps, strict=True)
    ]
    b, se = np.transpose(pairs, (1, 2, 0))
    return step_10_table(b, se, epsilon), rho


# The comparison


def synthetic(n, p, K, correlation=0.5, intercept=0.3):
    "A chain of correlated predictors in uneven units. Classes have shared and own risks."
    rng = np.random.default_rng(0)
    covariance = correlation ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    X = rng.multivariate_normal(np.zeros(p), covariance, n, method="cholesky")
    scores = np.column_stack([X[:, [0]] - X[:, 2 : K + 1] + intercept, np.zeros(n)])
    labels = np.argmax(scores + rng.gumbel(size=(n, K)), axis=1)
    return X * rng.uniform(0.1, 10, p) + rng.normal(size=p), labels


def spinal_fluid():
    "Real proteins, which overlap far more than a chain does. Few-valued columns have small cells."
    X, labels = load_alzheimer()
    return X.loc[:, X.nunique() > 20].to_numpy()[:, :60], labels.to_numpy(str)


SCARCE, BETWEEN, AMPLE = (1, 1), (0.1, 0.9), (1e-4, 1e-4)  # The range of the penalty share
CASES = {
    "scarce rows, two classes": (lambda: synthetic(90, 35, 2), SCARCE),
    "scarce rows, four classes": (lambda: synthetic(200, 30, 4), SCARCE),
    "more predictors than rows": (lambda: synthetic(80, 100, 3), SCARCE),
    "near copies": (lambda: synthetic(200, 40, 3, correlation=0.97), SCARCE),
    "real predictors": (spinal_fluid, SCARCE),
    "between scarce and ample": (lambda: synthetic(1300, 29, 3), BETWEEN),
    "a small model": (lambda: synthetic(100, 6, 3), SCARCE),
    "a small model with a rare class": (lambda: synthetic(400, 10, 2, intercept=-3), BETWEEN),
    "ample rows": (lambda: synthetic(1000, 6, 3), AMPLE),
}


def assert_agreement(result, table, within):
    "Every figure agrees to `within` standard errors, before any profile takes its place."
    summary = replace(result, small_cells=None).summary()
    for name, values in table.items():
        unit = 1 if name == "z" else summary["std_error"].to_numpy()
        assert np.abs((summary[name].to_numpy() - values.ravel()) / unit).max() < within, name


@pytest.mark.parametrize("case", CASES)
def test_the_chapter_gives_the_numbers_of_debias(case):
    data, (least, most) = CASES[case]
    X, labels = data()
    fit = MultinomialLasso(0.03, parameterization="overparameterized", tol=1e-10).fit(X, labels)
    table, rho = from_the_chapter(X, labels, 0.03)
    assert least <= rho <= most
    # The package ends the calibration within 0.0001 standard errors of its optimum.
    assert_agreement(debias(fit, X, labels), table, within=1e-3)


def test_the_chapter_gives_the_numbers_with_every_default():
    X, labels = synthetic(200, 40, 3)
    symmetric = MultinomialLassoCV(parameterization="overparameterized").fit(X, labels)
    table, _ = from_the_chapter(X, labels, symmetric.alpha_)
    assert_agreement(debias(MultinomialLassoCV().fit(X, labels), X, labels), table, within=1e-3)
