# %% [markdown]
# # Total positivity is a free regulariser
#
# With fewer rows than columns, $S$ is singular and the Gaussian likelihood has no maximum. Suppose
# we know that no partial correlation is negative, which for a Gaussian is total positivity:
# $$\min_K\ -\log\det K + \operatorname{tr}(SK), \qquad K_{ij} \le 0 \text{ for } i \ne j.$$
# The dual maximises $\log\det W$ over $W_{ii} = S_{ii}$ and $W_{ij} \ge S_{ij}$. Raising
# correlations can make $W$ definite unless one of them is already 1, so the estimate exists. And
# $K_{ij} = 0$ wherever $W_{ij} > S_{ij}$, so it is sparse, with no penalty to choose.
#
# Source: J. K. Tugnait, *On High-Dimensional Graph Learning Under Total Positivity*.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import structgm as sg

p, n = 15, 12
truth = sg.chain(p, shift=0.02)
data = sg.sample_gaussian(truth, n)
S = np.cov(data.T, bias=True)

K = sg.Precision(p)
free = sg.minimize(sg.gaussian(K, data)).solve()
print(f"without the signs: {free.status}, {free.message}")

problem = sg.minimize(sg.gaussian(K, data), K.offdiag <= 0)
fit = problem.solve()
print(f"with them: {fit.status}, and an F1 score of {sg.edge_f1(fit[K], truth):.2f} on the edges")

# %% [markdown]
# The same in plain CVXPY.

# %%
X = cp.Variable((p, p), symmetric=True)
plain = cp.Problem(cp.Minimize(-cp.log_det(X) + cp.trace(S @ X)), [cp.upper_tri(X) <= 0])
plain.solve(solver="CLARABEL")
print(f"structgm {fit.value:.6f}, CVXPY {plain.value:.6f}")
print(problem.check())

# %% [markdown]
# Compare the partial correlations, $-K_{ij} / \sqrt{K_{ii} K_{jj}}$, with those from the usual
# remedy of adding a little to the diagonal of $S$.

# %%
shown = {"truth": truth, "inverse of S + I/10": np.linalg.inv(S + np.eye(p) / 10), "signs": fit[K]}
figure, axes = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
for ax, (title, matrix) in zip(axes, shown.items(), strict=True):
    scale = np.sqrt(matrix.diagonal())
    image = ax.imshow(np.eye(p) - matrix / np.outer(scale, scale), cmap="RdBu", vmin=-1, vmax=1)
    ax.set(title=f"{title}: {np.count_nonzero(np.triu(matrix, 1))} edges", xticks=[], yticks=[])
figure.colorbar(image, ax=axes, label="partial correlation")
plt.show()

# %% [markdown]
# ## Exercise
#
# The inverse of the covariance below has one entry of the wrong sign, $K_{13}$. Setting it to zero
# is feasible, but not optimal. Use the dual: which entry of $W$ may differ from the covariance, and
# what value makes $K_{13}$ vanish?

# %%
three = np.array([[1.0, 0.6, 0.1], [0.6, 1.0, 0.5], [0.1, 0.5, 1.0]])
exercise = sg.mtp2(cov=three)
answer = np.linalg.inv(three)
answer[0, 2] = answer[2, 0] = 0
print(exercise.check(candidate=answer))
