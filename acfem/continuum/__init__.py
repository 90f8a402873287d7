"""The Cauchy-Born energy, boundary conditions and loads as scikit-fem forms."""
