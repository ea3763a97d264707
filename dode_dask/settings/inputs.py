"""Settings for reading a study."""

from collections.abc import Iterator
from dataclasses import dataclass

from .rules import setting


@dataclass(frozen=True, kw_only=True)
class InputSettings:
    """What the files mean, where they cannot say so themselves."""

    interval_minutes: int = setting(5, "Length of an interval", least=1, most=60)
    min_percent_observed: float = setting(
        75.0, "Readings with a lower `percent_observed` are unknown", least=0, most=100
    )
    timezone: str | None = setting(None, "The local clock, such as `America/Los_Angeles`")

    def input_problems(self) -> Iterator[str]:
        """Rules that the fields' own limits cannot state."""
        if 60 % self.interval_minutes:
            yield f"setting interval_minutes is {self.interval_minutes}: it must divide 60"
