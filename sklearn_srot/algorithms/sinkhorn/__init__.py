"""Entropic transport, by scaling, by Newton's method on samples of the plan, or by L-BFGS.

``dual.py`` has the dual as a function of the columns' potentials. It reads the Gibbs kernel through
``kernels.py``. If the kernel is not stored, one pass computes a few rows at a time, scales each
row, and adds it to the column sums, so both half-steps of Sinkhorn's algorithm take one pass. A
pass may use single precision while the marginal error is far above that rounding. The certificate
always uses double precision.

``scaling.py`` chooses the steps:

- A large problem whose kernel is not stored takes sampled steps from the start.
- A point cloud against itself takes averaged steps.
- Any other problem takes Anderson's steps, and turns to sampled steps if those converge slowly.
- If the potentials have very far to go, the solver tries those of exact transport, once.
- Sampled steps that stall, as they do at the limit of rounding, give way to Anderson's.

A sampled step (``sampled.py``) solves the problem on a sparse sample of the plan, by Newton's
method. Each pass then gains about one digit, even where plain steps would take thousands of passes.
Each row has a fixed room in the sample, so its memory is linear in the points. The Hessian is a
graph Laplacian whose weights span many orders of magnitude. Its preconditioner is an approximate
Cholesky factor, because an exact one would fill in between points with many features. That factor
also estimates the effective resistances by which ``sampling.py`` draws the ties between clusters.

The plan is an ``ImplicitPlan``: two scalings of the kernel, and a correction of rank one. A last
pass measures its value and its marginals, entry by entry.
"""
