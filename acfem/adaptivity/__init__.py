"""Marking, refinement, the adaptive loop, load stepping and convergence studies."""
