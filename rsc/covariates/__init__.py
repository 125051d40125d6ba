"""Who the decision is for: the covariates, their distribution, and the terms of the linear model."""

from rsc.covariates.covariates import Covariates

__all__ = ["Covariates"]
