"""Settings for the analyses. They change no estimate."""

from dataclasses import dataclass

from .rules import setting


@dataclass(frozen=True, kw_only=True)
class ReportSettings:
    """How days and pairs are grouped for the reader."""

    holiday_region: str = setting("US", "Country, or country and subdivision such as `US-CA`")
