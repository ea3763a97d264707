"""Settings for the learned method."""

from dataclasses import dataclass

from .rules import setting


@dataclass(frozen=True, kw_only=True)
class LearnedSettings:
    """Optional knowledge, and how it is weighed."""

    prior_weight: float = setting(
        1.0, "Trust in `prior.csv`: 1 takes its cells as right to about 30%, 4 to 15%", least=0
    )
    capacity_limits: bool = setting(False, "Keep each link's flow under its capacity")
    sensor_checks: bool = setting(True, "Correct or weight down suspect sensors")
