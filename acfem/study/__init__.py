"""Convergence studies: reference solutions, true errors and rates."""
