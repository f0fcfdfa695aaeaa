# %% [markdown]
# # Sylvester against Kronecker
#
# Each sample is now a matrix $X$, and we want one graph for its rows, $\Psi_0$, and one for its
# columns, $\Psi_1$. With $\Psi_0 \oplus \Psi_1 = \Psi_0 \otimes I + I \otimes \Psi_1$, the
# precision of all the cells could be $\Psi_0 \otimes \Psi_1$, or $\Psi_0 \oplus \Psi_1$, or
# $(\Psi_0 \oplus \Psi_1)^2$. The last says that $\Psi_0 X + X \Psi_1$ is white noise. That is a
# Sylvester equation, and the Poisson equation on a grid is one. For $N$ samples, minimise
# $$-\sum_{ij} \log\big((\Psi_0)_{ii} + (\Psi_1)_{jj}\big)
# + \frac{1}{2N} \sum_X \lVert \Psi_0 X + X \Psi_1 \rVert_F^2$$
# plus ℓ1 penalties. This pseudolikelihood is convex, and needs no determinant.
#
# Source: Y. Wang and A. Hero, *SG-PALM: a Fast Physically Interpretable Tensor Graphical Model*,
# 2021.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import structgm as sg

rows, columns, N, lam = 6, 5, 60, 0.1
data = sg.poisson((rows, columns), N)

# An entry of one factor acts once for each slice of the other axis, and is charged as often.
F = sg.Factors((rows, columns))
penalty = lam * columns * sg.l1(F[0].offdiag) + lam * rows * sg.l1(F[1].offdiag)
problem = sg.minimize(sg.sylvester(F, data) + penalty)
fit = problem.solve(tol=1e-9)

# %% [markdown]
# The same in plain CVXPY, with each sample flattened to a row.

# %%
P, Q = cp.Variable((rows, rows), symmetric=True), cp.Variable((columns, columns), symmetric=True)
total = cp.kron(P, np.eye(columns)) + cp.kron(np.eye(rows), Q)
flat = (data - data.mean(axis=0)).reshape(N, -1)
loss = cp.sum_squares(flat @ total) / (2 * N) - cp.sum(cp.log(cp.diag(total)))
edges = columns * cp.norm1(cp.upper_tri(P)) + rows * cp.norm1(cp.upper_tri(Q))
plain = cp.Problem(cp.Minimize(loss + 2 * lam * edges))
plain.solve(solver="CLARABEL")
print(f"structgm {fit.value:.6f}, CVXPY {plain.value:.6f}")
print(problem.check())

# %% [markdown]
# Give all three models the same factors, two chains, and draw which cells the middle cell depends
# on, given all the others. The sum reaches the four neighbours, the product adds the corners, and
# only the Sylvester model reaches two steps away.

# %%
first, second = sg.poisson_factors((7, 7))
both = np.kron(first, np.eye(7)) + np.kron(np.eye(7), second)
models = {"Kronecker sum": both, "Kronecker product": np.kron(first, second)}
models["Sylvester"] = both @ both
figure, axes = plt.subplots(1, 3, figsize=(9, 3.5), layout="constrained")
for ax, (title, precision) in zip(axes, models.items(), strict=True):
    stencil = precision[24].reshape(7, 7)
    ax.imshow(np.sign(stencil), cmap="RdBu", vmin=-3, vmax=3)
    for i, j in np.argwhere(stencil):
        ax.text(j, i, f"{stencil[i, j]:g}", ha="center", va="center")
    ax.set(title=title, xticks=[], yticks=[])
figure.suptitle("The middle cell's row of the precision matrix, laid out on the grid")
plt.show()

# %% [markdown]
# ## Exercise
#
# Change units: the data and the penalty both grow tenfold. Find the new factors from `fit`, without
# solving again. The guess below treats them as precision matrices. Are they?

# %%
exercise = sg.sylvester_model(10 * data, 10 * lam)
answer = [factor / 100 for factor in fit[F]]
print(exercise.check(candidate=answer))
