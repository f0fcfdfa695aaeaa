# %% [markdown]
# # Relax and round
#
# Max-Cut splits the nodes of a graph in two, so that the edges between the sides weigh the most:
# $$\max_{s \in \{-1, 1\}^n}\ \sum_{i<j} W_{ij} \frac{1 - s_i s_j}{2}.$$
# This is linear in $X = ss^\top$, a positive semidefinite matrix with a unit diagonal and rank one.
# *Relax*: forget the rank. The problem becomes convex, and its optimum bounds every cut. *Round*:
# write $X = VV^\top$, and split the rows of $V$ by a random hyperplane. With non-negative weights,
# the expected cut is at least 0.878 of the bound, as Goemans and Williamson proved.
#
# Source: M. Krechetov, *Inference and Optimization for Engineering and Physical Systems*,
# chapters 3 and 4.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import structgm as sg

n, rng = 18, np.random.default_rng(0)
W = np.triu(rng.integers(1, 10, (n, n)) * (rng.random((n, n)) < 0.5), 1)
W = W + W.T

s = sg.Spins(n)
best = sg.maximize(sg.cut(s, W))
problem = best.relax()
fit = problem.solve()
print(problem)

# %% [markdown]
# The relaxation in plain CVXPY.

# %%
X = cp.Variable((n, n), PSD=True)
plain = cp.Problem(cp.Maximize(cp.sum(cp.multiply(W, 1 - X)) / 4), [cp.diag(X) == 1])
plain.solve(solver="CLARABEL")
print(f"structgm {fit.value:.4f}, CVXPY {plain.value:.4f}")
print(problem.check())


# %% [markdown]
# Round it a thousand times. The relaxation alone cannot prove any of these cuts the best, but a
# graph this small can be settled exactly.


# %%
def weight(spins):
    return (W.sum() - spins @ W @ spins) / 4


eigenvalues, vectors = np.linalg.eigh(fit.estimate)
V = vectors * np.sqrt(eigenvalues.clip(0))
roundings = np.sign(rng.normal(size=(1000, n)) @ V.T)
cuts = np.array([weight(spins) for spins in roundings])

figure, ax = plt.subplots(layout="constrained")
ax.hist(cuts, np.arange(cuts.min() - 0.5, cuts.max() + 1), color="0.7", label="roundings")
ax.axvline(0.878 * fit.value, color="C0", linestyle=":", label="guarantee for their mean")
ax.axvline(best.solve().value, color="C1", linestyle="--", label="largest cut")
ax.axvline(fit.value, color="black", label="bound from the relaxation")
ax.set(xlabel="weight of the cut", ylabel="count", title="Every cut lies below the relaxation")
ax.legend(loc="upper left", ncols=2, framealpha=1)
ax.margins(y=0.25)
plt.show()

# %% [markdown]
# ## Exercise
#
# Start from the worst rounding. Work out what flipping spin $i$ adds to the cut, and keep flipping
# the best spin while that helps. Does it reach the largest cut? If not, try more starts.

# %%
exercise = best
answer = roundings[cuts.argmin()].copy()
print(exercise.check(candidate=answer))
