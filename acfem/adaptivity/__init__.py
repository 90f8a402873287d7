"""Marking, refinement, the adaptive loop and load stepping."""
