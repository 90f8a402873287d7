"""Problem, discretisation, model, solve and solution."""
