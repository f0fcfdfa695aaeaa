# %% [markdown]
# # Tying entries together
#
# In an alloy, two neighbouring atoms interact in a way that depends only on their elements. So the
# precision matrix of their magnetic moments has a few distinct values $\theta_c$:
# $$\min_\theta\ -\log\det K + \operatorname{tr}(SK), \qquad K = \sum_c \theta_c A_c,$$
# where $A_c$ marks the entries of class $c$. A convex function stays convex on a subspace. At the
# optimum, $K^{-1}$ and $S$ have the same sum over each class: the entries pool their evidence.
#
# Source: X. Liu, Y. Wu, D. L. Irving and M. Li, *Gaussian graphical models with graph constraints
# for magnetic moment interaction in high entropy alloys*. `sg.cargo` is their full model.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import structgm as sg

# A ring of atoms. Class 0 is fixed at zero, 1 is the diagonal, and 2 to 4 are the kinds of bond.
p = 16
is_nickel = np.tile([0, 0, 1, 1], p // 4)
ring = np.roll(np.eye(p, dtype=int), 1, axis=0)
classes = np.eye(p, dtype=int) + (ring + ring.T) * (2 + np.add.outer(is_nickel, is_nickel))
theta = np.array([0, 1.0, -0.45, -0.1, 0.3])
data = sg.sample_gaussian(theta[classes], n=30)
S = np.cov(data.T, bias=True)

K = sg.Precision(p)
problem = sg.minimize(sg.gaussian(K, data), sg.tied(K, classes))
fit = problem.solve()

# %% [markdown]
# In plain CVXPY, the four class values are the variable.

# %%
values = cp.Variable(4)
X = sum(values[c - 1] * (classes == c) for c in range(1, 5))
plain = cp.Problem(cp.Minimize(-cp.log_det(X) + cp.trace(S @ X)))
plain.solve(solver="CLARABEL")
print(f"structgm {fit.value:.6f}, CVXPY {plain.value:.6f}")
print(problem.check())

# %% [markdown]
# A negative label leaves an entry free. Keep the zeros and untie the rest, to see what tying buys.

# %%
untied = sg.minimize(sg.gaussian(K, data), sg.tied(K, -classes)).solve()
figure, ax = plt.subplots(layout="constrained")
entries = np.triu(classes) > 0
ax.plot(classes[entries] - 0.1, untied[K][entries], ".", label="each entry by itself")
ax.plot(classes[entries] + 0.1, fit[K][entries], "D", label="tied")
ax.hlines(theta[1:], np.arange(1, 5) - 0.3, np.arange(1, 5) + 0.3, color="black", label="truth")
ax.set_xticks(range(1, 5), ["diagonal", "Fe-Fe", "Fe-Ni", "Ni-Ni"])
ax.set(ylabel="entry of K", title="4 unknowns in place of 32, from 30 samples")
ax.legend()
plt.show()

# %% [markdown]
# ## Exercise
#
# Tie the whole diagonal to one value, and everything else to another. The inverse of such a matrix
# has the same form, so this model has a closed solution. The guess below inverts $S$ and then
# averages over each class. What does the optimality condition ask for?

# %%
diagonal = np.eye(p, dtype=bool)
exercise = sg.minimize(sg.gaussian(K, data), sg.tied(K, np.where(diagonal, 1, 2)))
inverse = np.linalg.inv(S)
answer = np.where(diagonal, inverse[diagonal].mean(), inverse[~diagonal].mean())
print(exercise.check(candidate=answer))
