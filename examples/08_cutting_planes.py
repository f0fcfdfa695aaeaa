# %% [markdown]
# # Cutting planes
#
# An infection spreads over couplings $J$, against a protective field $h < 0$ at each node. We want
# the nearest couplings $0 \le K \le J$ under which a seed set $I$ most probably infects nobody.
# No larger set $R$ may have a lower energy:
# $$\min_K\ \lVert K - J \rVert_F^2, \qquad
# \operatorname{cut}_K(I) - \operatorname{cut}_K(R) + h\,|R \setminus I| \le 0
# \text{ for all } R \supset I.$$
# A cut sums the couplings that leave a set, so these inequalities are linear. There are
# exponentially many, but few matter. So solve with none, add the most violated, and repeat.
#
# Source: M. Krechetov, *Inference and Optimization for Engineering and Physical Systems*,
# chapter 5, which keeps only the inequalities where $R$ is every node.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

import structgm as sg

n, h, rng = 8, -0.12, np.random.default_rng(1)
J = np.triu(rng.random((n, n)) ** 4, 1)
J = J + J.T

K = sg.Couplings(n, name="K")
problem = sg.minimize(sg.ridge(K - J), K <= J, sg.contained(K, h, seeds=1))
fit = problem.solve()
print(problem.check())

# %% [markdown]
# The loop in plain CVXPY. It finds the worst $R$ by trying all 256 sets. structgm finds it by a
# minimum cut, and so never lists them.

# %%
links = np.triu_indices(n, 1)
sets = np.arange(2**n)[:, None] >> np.arange(n) & 1
leaving = sets[:, links[0]] ^ sets[:, links[1]]


def cutting_planes(seeds):
    """The couplings, the last master problem, and each round's planes and cost."""
    k = cp.Variable(len(J[links]))
    planes, history = [], []
    while True:
        cost = 2 * cp.sum_squares(k - J[links])
        master = cp.Problem(cp.Minimize(cost), [k >= 0, k <= J[links], *planes])
        master.solve(solver="CLARABEL")
        history.append((len(planes), master.value))
        for seed in seeds:
            larger = (sets >= sets[seed]).all(axis=1)
            normals = leaving[seed] - leaving[larger]
            limits = -h * (sets[larger] - sets[seed]).sum(axis=1)
            worst = np.argmax(normals @ k.value - limits)
            if normals[worst] @ k.value > limits[worst] + 1e-7:
                planes.append(normals[worst] @ k <= limits[worst])
        if len(planes) == history[-1][0]:
            couplings = np.zeros((n, n))
            couplings[links] = k.value
            return couplings + couplings.T, master, history


couplings, plain, history = cutting_planes(seeds=np.flatnonzero(sets.sum(axis=1) == 1))
print(f"structgm {fit.value:.6f}, CVXPY {plain.value:.6f}")

# %% [markdown]
# Each round solves a relaxation, so its cost is a lower bound. The first safe point is optimal.

# %%
figure, ax = plt.subplots(layout="constrained")
ax.axhline(fit.value, color="black", linestyle=":", label="the optimum")
ax.plot(*np.transpose(history), "o-", label="one round")
ax.set(xlabel="inequalities in use", ylabel="cost")
ax.set_title(f"{history[-1][0]} of {n * (2 ** (n - 1) - 1):,} inequalities are enough")
ax.legend()
plt.show()

# %% [markdown]
# ## Exercise
#
# The plan above stops any one seed. Now up to two nodes may be infected at the start. Find the
# cheapest plan that stops those too. Do the inequalities for pairs imply those for single nodes?

# %%
exercise = sg.minimize(sg.ridge(K - J), K <= J, sg.contained(K, h, seeds=2))
answer = couplings
print(exercise.check(candidate=answer))
