"""Gromov-Wasserstein transport by Frank-Wolfe, with linear transport as the oracle.

Between squared Euclidean point clouds, ``objective.py`` keeps only a small matrix of moments, and
``low_rank.py`` restates the gradient as distances between points, so memory is linear. Otherwise
the product ``A T B`` is stored. Two devices speed up the descent. Partial steps zigzag, so
``active_set.py`` optimises the weights of all the oracle's plans together. Full steps crawl along
flat valleys, so ``descent.py`` extrapolates the gradient.

``starts.py`` compares alignments of the principal axes on the k-means levels of ``hierarchy.py``.
Far points would take over those axes, so ``far_points.py`` adds starts from each far cluster of a
relaxed side alone, and from matrices whose far entries have been brought nearer.
"""
