"""Energy terms, and the solvers that find and test their equilibria. Nothing here knows a scheme.

Start with `terms.py`, which says what a solver may ask of an energy, and then read `newton.py`.
`quasi_newton.py` takes its place where there is no Hessian. `linear.py` has the metric and
conjugate gradients, `multigrid.py` a preconditioner, `stability.py` the eigenvalue problems of the
Hessian, and `pairs.py` the sparsity pattern of stiffness matrices. Large models use the compiled
loops of `block_cholesky.py` and `compiled_products.py`.
"""
