# %% [markdown]
# # The Schur complement behind convex path analysis
#
# A path model says $y = Ay + e$, where the residuals $e$ have covariance $\Psi$. The precision of
# $y$ is then $X = (I - A)^\top \Psi^{-1} (I - A)$, and that equation is not convex. Relax $=$ to
# $\succeq$. By the Schur complement the result is a linear matrix inequality:
# $$\min_{A, X, \Psi}\ -\log\det X + \operatorname{tr}(SX), \qquad
# \begin{bmatrix} X & (I - A)^\top \\ I - A & \Psi \end{bmatrix} \succeq 0, \quad
# \Psi \preceq \alpha I.$$
# Without the cap $\alpha$, a huge $\Psi$ would allow $X = S^{-1}$ whatever the paths. The
# relaxation is *tight* if the equation holds after all. That happens exactly when
# $(I - A) S (I - A)^\top \succeq \alpha I$: the cap is below what the paths leave unexplained.
#
# Source: A. Pruttiakaravanich, *Convex Formulations for Path Analysis Problems in Structural
# Equation Modeling*, 2016, chapter III.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import structgm as sg

# truth[i, j] is the effect of j on i. Each variable may depend on those before it.
truth = np.array([[0, 0, 0, 0], [0.8, 0, 0, 0], [0.3, -0.5, 0, 0], [0, 0.4, 0.6, 0]])
allowed, identity = np.tri(4, k=-1, dtype=bool), np.eye(4)
data = sg.sample_gaussian((identity - truth).T @ (identity - truth), n=300)
S = np.cov(data.T, bias=True)

A = sg.Paths(4)
problem = sg.minimize(sg.path_likelihood(A, data), A[~allowed] == 0)
fit = problem.solve()
print(fit[A].round(2))
print(f"α = {fit.alpha:.3f}, the least eigenvalue of S. Tight: {fit.tight}")

# %% [markdown]
# The same in plain CVXPY.

# %%
paths = cp.Variable((4, 4))
X, Psi = cp.Variable((4, 4), symmetric=True), cp.Variable((4, 4), symmetric=True)
block = cp.bmat([[X, (identity - paths).T], [identity - paths, Psi]])
constraints = [block >> 0, Psi << fit.alpha * identity, paths[~allowed] == 0]
plain = cp.Problem(cp.Minimize(-cp.log_det(X) + cp.trace(S @ X)), constraints)
plain.solve(solver="CLARABEL")
print(f"structgm {fit.value:.6f}, CVXPY {plain.value:.6f}")
print(problem.check())

# %% [markdown]
# Raise $\alpha$, and watch the Schur complement $X - (I - A)^\top \Psi^{-1} (I - A)$. It is zero
# until $\alpha$ nears the true residual variance, 1. Then $X$ parts from the paths.

# %%
alphas, slack = np.linspace(0.2, 1.6, 29), []
for alpha in alphas:
    each = sg.convex_sem(data, allowed, alpha=alpha).solve(tol=1e-9)
    B = identity - each.estimate
    slack.append(np.linalg.norm(np.linalg.inv(each.implied_covariance) - B.T @ B / alpha))

figure, ax = plt.subplots(layout="constrained")
ax.plot(alphas, slack, "o-")
ax.axvline(fit.alpha, color="0.5", linestyle=":", label="the default α")
ax.set(xlabel="α", ylabel="norm of the Schur complement", title="Tight while α is small")
ax.legend()
plt.show()

# %% [markdown]
# ## Exercise
#
# Where the relaxation is tight, $X = (I - A)^\top (I - A) / \alpha$. Put that into the objective.
# Here $A$ is triangular: what is $\det(I - A)$, and which familiar problem does each row of $A$
# solve? The guess below fits each path as if it were the only one.

# %%
exercise = problem
answer = allowed * S / S.diagonal()
print(exercise.check(candidate=answer))
