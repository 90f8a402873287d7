"""Energy terms, Newton methods, linear solvers and stability. Knows no scheme."""
