"""Semi-relaxed transport on a line, as a chain in the rows' cumulative masses.

With both sides in ascending order, an optimal plan is monotone, so the row sums determine it. Let
``S[i]`` be the mass of the rows up to ``i``, and ``p = -alpha`` the rows' prices. The plan
minimises ``<T, C> + |T 1 - a|^2 / (2 lam)`` exactly when ``S`` ends at the columns' total, and

    S[i] - S[i - 1] = max(0, a[i] + lam[i] p[i])
    p[i + 1] - p[i] = C[i, j] - C[i + 1, j]

where ``j`` is the column in which the columns' cumulative weight passes ``S[i]``. If ``S[i]`` falls
between two columns, the plan has a *cut* there, and the step in price lies between theirs.
Each row has its own ``lam[i]``, which is ``lam a[i]`` under the chi-squared divergence.
"""
