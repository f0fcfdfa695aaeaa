# %% [markdown]
# # ADMM, PALM and Gauss-Seidel on one problem
#
# Three ways to split the graphical lasso,
# $$\min_K\ -\log\det K + \operatorname{tr}(SK) + \lambda \sum_{i \ne j} |K_{ij}|.$$
# *ADMM* gives the likelihood and the penalty a copy of $K$ each, and prices their difference.
# *Gauss-Seidel* solves for one column at a time. *PALM* takes a gradient step on the smooth part
# and then thresholds, block by block; with one block, as here, it is proximal gradient descent.
# structgm has the first two for this problem, and we write the third.
#
# Sources: J. K. Tugnait, *On High-Dimensional Graph Learning Under Total Positivity*, for ADMM.
# Y. Wang and A. Hero, *SG-PALM: a Fast Physically Interpretable Tensor Graphical Model*, for PALM.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import structgm as sg

p, lam = 12, 0.1
S = np.corrcoef(sg.sample_gaussian(sg.chain(p, shift=0.05), n=100).T)
price = lam * (1 - np.eye(p))

K = sg.Precision(p)
problem = sg.minimize(sg.gaussian(K, cov=S) + lam * sg.l1(K.offdiag))
fit = problem.solve(tol=1e-12)

X = cp.Variable((p, p), symmetric=True)
penalty = cp.sum(cp.multiply(price, cp.abs(X)))
plain = cp.Problem(cp.Minimize(-cp.log_det(X) + cp.trace(S @ X) + penalty))
plain.solve(solver="CLARABEL")
print(f"structgm {fit.value:.6f}, CVXPY {plain.value:.6f}")
print(problem.check())


# %%
def objective(X):
    eigenvalues = np.linalg.eigvalsh(X)
    if eigenvalues[0] <= 0:
        return np.inf
    return -np.log(eigenvalues).sum() + np.sum(S * X + price * np.abs(X))


def palm_step(X, length):
    """Step down the gradient and threshold. Halve the length until the objective falls enough."""
    while True:
        moved = X - length * (S - np.linalg.inv(X))
        new = np.sign(moved) * np.maximum(np.abs(moved) - length * price, 0)
        if objective(new) <= objective(X) - 1e-4 * np.sum((new - X) ** 2) / length + 1e-12:
            return new
        length /= 2


iterates = [np.eye(p)]
for _ in range(300):
    iterates.append(palm_step(iterates[-1], 0.2))

# %% [markdown]
# Score all three by one rule: the distance of the objective from the proven bound. An iteration is
# not a unit of time, though. ADMM's is an eigendecomposition, PALM's an inverse and a line search,
# and Gauss-Seidel's is $p$ small lassos.

# %%
figure, ax = plt.subplots(layout="constrained")
for backend, marker in (("gauss_seidel", "o-"), ("admm", "s-")):
    runs = [problem.solve(backend, tol=tol) for tol in np.logspace(-1, -8, 8)]
    errors = [objective(run[K]) - fit.bound for run in runs]
    ax.loglog([run.iterations for run in runs], errors, marker, label=backend)
errors = [objective(X) - fit.bound for X in iterates[1:]]
ax.loglog(range(1, len(iterates)), errors, label="PALM, with steps of at most 0.2")
ax.set(xlabel="iterations", ylabel="objective less the bound", title="Three splittings")
ax.legend()
plt.show()

# %% [markdown]
# ## Exercise
#
# Make PALM right within 60 steps. Barzilai and Borwein take the length $\langle D, D \rangle /
# \langle D, G \rangle$, where $D$ is the last change in $K$, and $G$ the change in the gradient.

# %%
exercise = problem
answer = iterates[60]
print(exercise.check(candidate=answer))
