"""Ranking and selection with covariates."""
