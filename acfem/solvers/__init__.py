"""Minimiser, root finder, linear solvers and stability. Knows no scheme."""
