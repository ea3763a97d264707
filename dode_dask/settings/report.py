"""Settings for the analyses. They change no estimate."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from .rules import setting


@dataclass(frozen=True, kw_only=True)
class ReportSettings:
    """How days and pairs are grouped for the reader."""

    holiday_region: str = setting("US", "Country, or country and subdivision such as `US-CA`")
    extra_holidays: tuple[Any, ...] = setting(
        (), "More dates to treat as holidays, such as `[2016-11-25]`"
    )
    zone_groups: dict[str, Any] = setting(  # noqa: RUF009 (it returns a field)
        {}, "Named lists of zones, such as `{city = [1, 2]}`, to replace the compass directions"
    )

    def report_problems(self) -> Iterator[str]:
        """Rules that the fields' own limits cannot state."""
        if self.holiday_region != ReportSettings.holiday_region:
            try:
                self.public_holidays()
            except NotImplementedError:
                yield (
                    f"setting holiday_region is {self.holiday_region!r}: it must be a country "
                    "code that the `holidays` package knows, such as 'US', 'DE' or 'US-CA'"
                )
        for date in self.extra_holidays:
            try:
                dt.date.fromisoformat(str(date))
            except ValueError:
                yield f"setting extra_holidays holds {date!r}: write dates as 2016-11-25"
        group_of: dict[str, str] = {}
        for name, zones in self.zone_groups.items():
            if not isinstance(zones, list | tuple):
                yield f"setting zone_groups.{name} is {zones!r}: it must be a list of zone ids"
                continue
            for zone in map(str, zones):
                if group_of.setdefault(zone, name) != name:
                    yield (
                        f"setting zone_groups has zone {zone} in both {group_of[zone]!r} and "
                        f"{name!r}: keep it in one"
                    )

    def public_holidays(self) -> Any:
        """The `holidays` calendar of `holiday_region`."""
        from holidays import country_holidays

        country, _, subdivision = self.holiday_region.strip().upper().partition("-")
        return country_holidays(country, subdiv=subdivision or None)
