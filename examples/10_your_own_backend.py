# %% [markdown]
# # Write a backend, and cross-check it
#
# ADMM solves the graphical lasso by splitting it between two copies of the matrix:
# $$\min_{K = Z}\ -\log\det K + \operatorname{tr}(SK) + \lambda \sum_{i \ne j} |Z_{ij}|.$$
# The step in $K$ is one eigendecomposition, the step in $Z$ is a threshold, and $U$ adds up their
# differences. The solver below converges, and its answers are sparse and positive definite. It is
# also wrong. This lesson is about finding that out.
#
# Source: J. K. Tugnait, *On High-Dimensional Graph Learning Under Total Positivity*, Algorithm 1.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import structgm as sg


def admm(S, price):
    """`price` holds the ℓ1 weight of each entry. Work on correlations, where a unit step suits."""
    scale = np.sqrt(np.outer(S.diagonal(), S.diagonal()))
    S, price = S / scale, price / scale
    Z, U = np.eye(len(S)), np.zeros_like(S)
    for _ in range(5000):
        d, Q = np.linalg.eigh(Z - U - S)
        K = (Q * (d + np.sqrt(d**2 + 4)) / 2) @ Q.T
        last, Z = Z, np.sign(K + U) * np.maximum(np.abs(K + U) - price, 0)
        U += K - Z
        if max(np.abs(K - Z).max(), np.abs(Z - last).max()) < 1e-8:
            break
    return Z / scale


def solver(S, lam):
    return admm(S, np.full(S.shape, lam))


# %% [markdown]
# First settle what the right answer is: declare the problem, and hold it against plain CVXPY.

# %%
p, lam = 6, 0.1
S = np.cov(sg.sample_gaussian(sg.chain(p, shift=0.2), n=100).T, bias=True)

K = sg.Precision(p)
problem = sg.minimize(sg.gaussian(K, cov=S) + lam * sg.l1(K.offdiag))
fit = problem.solve()

X = cp.Variable((p, p), symmetric=True)
penalty = 2 * lam * cp.norm1(cp.upper_tri(X))
plain = cp.Problem(cp.Minimize(-cp.log_det(X) + cp.trace(S @ X) + penalty))
plain.solve(solver="CLARABEL")
print(f"structgm {fit.value:.6f}, CVXPY {plain.value:.6f}")

# %% [markdown]
# Register the solver, and `check()` scores it beside the others. `None` takes it off again.

# %%
sg.register_backend("precision", "mine", solver)
print(problem.check())
sg.register_backend("precision", "mine", None)

# %% [markdown]
# One problem proves little. `crosscheck` draws many, awkward ones among them. It shrinks the first
# failure to a small script, and tries the wrong answers on neighbouring problems to name the slip.

# %%
print(sg.crosscheck("precision", solver, cases=3, seed=0).summary)

# %% [markdown]
# The optimality conditions show it too. At the optimum, $K^{-1} - S$ is zero on the diagonal, and
# at most $\lambda$ in size off it.

# %%
figure, axes = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
for ax, title, estimate in zip(axes, ("optimum", "mine"), (fit[K], solver(S, lam)), strict=True):
    image = ax.imshow(np.linalg.inv(estimate) - S, cmap="RdBu", vmin=-lam, vmax=lam)
    ax.set_title(title)
figure.colorbar(image, ax=axes, label="$K^{-1} - S$")
plt.show()

# %% [markdown]
# ## Exercise
#
# Mend `solver`. Then cross-check it on 50 cases. Which kinds of problem still defeat a fixed step?

# %%
exercise = problem
answer = solver(S, lam)
print(exercise.check(candidate=answer))
