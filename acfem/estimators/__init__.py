"""Stress correction and residual error estimators."""
