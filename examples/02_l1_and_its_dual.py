# %% [markdown]
# # ℓ1 and its dual
#
# The graphical lasso looks for a sparse precision matrix:
# $$\min_K\ -\log\det K + \operatorname{tr}(SK) + \lambda \sum_{i \ne j} |K_{ij}|.$$
# Write $\lambda |K_{ij}|$ as the largest $U_{ij} K_{ij}$ with $|U_{ij}| \le \lambda$, and minimise
# over $K$ first. That gives $K^{-1} = W = S + U$, and leaves the dual, for $p$ variables:
# $$\max_W\ \log\det W + p, \qquad W_{ii} = S_{ii},\quad |W_{ij} - S_{ij}| \le \lambda.$$
# Any positive definite $W$ in that box bounds the optimum from below. This is how an answer is
# proved without a second solver.
#
# Source: J. K. Tugnait, *On High-Dimensional Graph Learning Under Total Positivity*, where this
# estimator is the starting point.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import structgm as sg

p, lam = 8, 0.15
data = sg.sample_gaussian(sg.chain(p, shift=0.3), n=200)
S = np.cov(data.T, bias=True)
off = 1 - np.eye(p)

K = sg.Precision(p)
problem = sg.minimize(sg.gaussian(K, data) + lam * sg.l1(K.offdiag))
fit = problem.solve(tol=1e-10)

# %% [markdown]
# The problem and its dual in plain CVXPY. They meet at one value.

# %%
X = cp.Variable((p, p), symmetric=True)
penalty = lam * cp.sum(cp.abs(cp.multiply(off, X)))
plain = cp.Problem(cp.Minimize(-cp.log_det(X) + cp.trace(S @ X) + penalty))
plain.solve(solver="CLARABEL")

W = cp.Variable((p, p), symmetric=True)
dual = cp.Problem(cp.Maximize(cp.log_det(W) + p), [cp.abs(W - S) <= lam * off])
dual.solve(solver="CLARABEL")
print(f"structgm {fit.value:.6f}, CVXPY {plain.value:.6f}, its dual {dual.value:.6f}")
print(problem.check())

# %% [markdown]
# To prove any $K$, clip its inverse into the box.

# %%
U = np.clip(np.linalg.inv(fit[K]) - S, -lam * off, lam * off)
bound = 2 * np.log(np.linalg.cholesky(S + U).diagonal()).sum() + p
print(f"no K is better than this one by more than {fit.value - bound:.1e}")

# %% [markdown]
# The dual also says where the zeros come from. An entry of $K$ can leave zero only when its $U$ is
# pressed against a wall of the box.

# %%
pairs = np.triu_indices(p, 1)
figure, ax = plt.subplots(layout="constrained")
ax.plot([-lam, -lam, lam, lam], [-0.3, 0, 0, 0.3], color="0.8", label="allowed at an optimum")
ax.plot(U[pairs], fit[K][pairs], "o", alpha=0.7, label="a pair of variables")
ax.set(xlabel="$W_{ij} - S_{ij}$", ylabel="$K_{ij}$", title="Inside the box, K is exactly zero")
ax.legend()
plt.show()

# %% [markdown]
# ## Exercise
#
# Keep only the first two variables. The dual then has one unknown, $W_{12}$. Find it by hand, and
# from it $K$. The guess below ignores the penalty.

# %%
pair = S[:2, :2]
exercise = sg.graphical_lasso(cov=pair, lam=lam)
answer = np.linalg.inv(pair)
print(exercise.check(candidate=answer))
