# %% [markdown]
# # Why log-det is convex
#
# For $n$ Gaussian rows with covariance $S$, the negative log-likelihood of a precision matrix $K$
# is, but for a constant and the factor $n/2$,
# $$f(K) = -\log\det K + \operatorname{tr}(SK).$$
# A function is convex if it is convex along every line. Take the line $K + tV$, and let $\mu_i$ be
# the eigenvalues of $K^{-1}V$, which are real. Then
# $$f(K + tV) = f(K) - \sum_i \log(1 + t\mu_i) + t \operatorname{tr}(SV),$$
# a sum of convex functions of the one number $t$.
#
# Source: J. K. Tugnait, *On High-Dimensional Graph Learning Under Total Positivity*, which starts
# from this likelihood.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import structgm as sg

data = sg.sample_gaussian(sg.chain(5, shift=0.3), n=100)
S = np.cov(data.T, bias=True)

K = sg.Precision(5)
problem = sg.minimize(sg.gaussian(K, data))
fit = problem.solve()
print(problem.explain())

# %% [markdown]
# The same in plain CVXPY. The gradient $S - K^{-1}$ vanishes at $K = S^{-1}$, so here there is a
# third opinion too. `check()` makes such comparisons for any problem.

# %%
X = cp.Variable((5, 5), symmetric=True)
plain = cp.Problem(cp.Minimize(-cp.log_det(X) + cp.trace(S @ X)))
plain.solve(solver="CLARABEL")
print(f"structgm {fit.value:.6f}, CVXPY {plain.value:.6f}")
print(f"closed form {np.linalg.slogdet(S)[1] + 5:.6f}")
print(problem.check())

# %% [markdown]
# Slice $f$ along three random lines through the optimum. Each slice rises to infinity where some
# $1 + t\mu_i$ reaches zero, so the logarithm keeps $K$ positive definite with no constraint.

# %%
figure, ax = plt.subplots(layout="constrained")
for V in np.random.default_rng(0).normal(size=(3, 5, 5)):
    V = (V + V.T) / np.linalg.norm(V + V.T)
    mu = np.linalg.eigvals(np.linalg.solve(fit[K], V)).real
    t = np.linspace(-1 / mu.max(), -1 / mu.min(), 2000)[1:-1]
    (line,) = ax.plot(t, fit.value - np.log1p(np.outer(t, mu)).sum(axis=1) + t * np.trace(S @ V))
    ax.vlines(t[[0, -1]], fit.value, fit.value + 4, color=line.get_color(), linestyle=":")
ax.set(xlabel="t", ylabel="f(K + tV)", ylim=(fit.value - 0.1, fit.value + 4))
ax.set_title("Convex on every line, and infinite at the edge of the cone (dotted)")
plt.show()

# %% [markdown]
# ## Exercise
#
# Add $\rho \sum_{ij} K_{ij}^2$ to $f$. Set the gradient to zero, show that the optimum has the
# eigenvectors of $S$, and find its eigenvalues. The guess below is the popular one, and is wrong.

# %%
rho = 0.5
exercise = sg.minimize(sg.gaussian(K, data) + rho * sg.ridge(K))
answer = np.linalg.inv(S + rho * np.eye(5))
print(exercise.check(candidate=answer))
