"""Compiled building blocks that the solver and the estimator share."""
