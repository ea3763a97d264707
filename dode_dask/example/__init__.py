"""A synthetic study with its true demand, made without any of the estimator's code."""

from .study import make_example

__all__ = ["make_example"]
