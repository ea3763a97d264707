"""How close an estimate comes to a known OD table."""

from .measures import Score, score

__all__ = ["Score", "score"]
