"""Settings for paths, patterns and route choice."""

from dataclasses import dataclass

from .rules import setting


@dataclass(frozen=True, kw_only=True)
class ModelSettings:
    """What both methods share."""

    method: str = setting("learned", "The estimator", choices=("learned", "paper"))
    seed: int = setting(0, "Seed of every random choice", least=0, most=2**31 - 1)
    theta: float = setting(0.01, "Logit sensitivity to travel time, per second", least=0)
