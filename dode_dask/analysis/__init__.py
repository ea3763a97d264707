"""Analyses of a result, each a function that returns a table."""
