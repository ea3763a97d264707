"""What the days in a results folder were made from, and what has changed since."""

import datetime as dt
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from dask.delayed import Delayed

from .. import __version__
from ..core.choice import Choice, route_shares
from ..core.types import DaySource, Layout, Network
from ..results.files import read_day
from ..results.folder import Folder
from ..runtime import storage
from ..runtime.errors import InputError
from ..runtime.tasks import block_tasks, blocks_of, total
from ..runtime.wording import some
from ..settings import ReportSettings, Settings
from ..study.tables import StudyTables

BLOCK_DAYS = 32
STATE = "state.json"
RELEARN = (
    "Add --relearn to learn again and replace every estimate in it, or name another results folder"
)
OVERWRITE = "Add --overwrite to discard them, or name another results folder"
_DRAWN_ONLY = ("x", "y", "geographic", "crs", "shapes", "link_names", "zone_names")


@dataclass(frozen=True)
class Basis:
    """Everything that a folder's estimates depend on."""

    settings: dict[str, Any]  # those that bear on the estimates
    version: str
    structure: dict[str, str]  # a digest of each part that is the same on every day
    learned_from: dict[dt.date, str]  # the digest of each day's readings, when the model was made
    readings: dict[dt.date, str]  # the same for the days accepted so far, failed ones left out

    @classmethod
    def of(
        cls,
        study: StudyTables,
        layout: Layout,
        choice: Choice | None,
        readings: Mapping[dt.date, str],
    ) -> "Basis":
        """The basis of a run that learns from `readings` and estimates them."""
        settings = study.settings
        structure = {
            "the network": _digest_record(layout.network, skip=_DRAWN_ONLY),
            "the set of sensors or their weights": _digest_record(layout.sensors, skip=["names"]),
            "the list of forbidden pairs": digest([study.sources.forbidden]),
            "the routes file": digest(study.routes or ()),
            "prior.csv": digest([layout.prior, layout.sources.prior_by_hour]),
            "the totals file": digest([layout.sources.totals]),
            "the OD sample": digest([layout.sources.sample]),
            "the list of closures": digest([layout.sources.closures]),
            "the choice model": digest([_choice_sample(layout, settings, choice)]),
        }
        days = dict(sorted(readings.items()))
        return cls(bearing_settings(settings), __version__, structure, days, days)

    @property
    def model_key(self) -> str:
        """The same for any two runs that learn the same model."""
        parts = (self.settings, self.version, self.structure, _by_text(self.learned_from))
        return digest([json.dumps(parts, sort_keys=True)])

    def has_network(self, network: Network) -> bool:
        """Whether the stored paths run on this network."""
        return self.structure.get("the network") == _digest_record(network, skip=_DRAWN_ONLY)

    def with_readings(self, readings: Mapping[dt.date, str]) -> "Basis":
        """The same model, applied to these days."""
        return replace(self, readings=dict(sorted(readings.items())))

    def save(self, folder: Folder) -> None:
        """Store it. From then on, the folder's model counts as learned."""
        days = {name: _by_text(getattr(self, name)) for name in ("learned_from", "readings")}
        folder.write_json(folder.private(STATE), asdict(self) | days)

    @staticmethod
    def forget(folder: Folder) -> None:
        """Delete the stored basis, before the model that it describes is replaced."""
        storage.remove(folder.private(STATE))

    @classmethod
    def load(cls, folder: Folder) -> "Basis | None":
        """What `save` stored, unless it is missing or damaged."""
        try:
            state = storage.read_json(folder.private(STATE))
            for name in ("learned_from", "readings"):
                state[name] = {dt.date.fromisoformat(k): v for k, v in state[name].items()}
            return cls(**state)
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None


def bearing_settings(settings: Settings) -> dict[str, Any]:
    """The settings that can change an estimate, as they read back from JSON."""
    cosmetic = {spec.name for spec in fields(ReportSettings)}
    values = {name: value for name, value in asdict(settings).items() if name not in cosmetic}
    return json.loads(json.dumps(values, default=str))


def stored_basis(folder: Folder, settings: Settings) -> Basis | None:
    """The basis of the folder's model. Refuses a folder with days made under other settings."""
    stored = Basis.load(folder)
    if not folder.has_days():
        return stored
    if stored is None:
        raise InputError(
            f"{folder.url} holds results, but no record of what they were made from. {OVERWRITE}"
        )
    changes = [
        f"{name} was {stored.settings[name]!r} and is now {value!r}"
        for name, value in bearing_settings(settings).items()
        if stored.settings.get(name, value) != value
    ]
    if changes:
        raise InputError(
            f"{folder.url} holds results made with other settings: {'; '.join(changes)}. "
            + OVERWRITE
        )
    return stored


def refuse_other_inputs(
    stored: Basis, now: Basis, days: DaySource, unreadable: Mapping[dt.date, str], folder: Folder
) -> None:
    """Stop if the folder's model and days no longer follow from the inputs.

    New days are no change, and nor is a day that has only gained counts.
    """
    if stored.version != now.version:
        changes = [f"they come from dode-dask {stored.version}, and this is {now.version}"]
    elif parts := [p for p, value in now.structure.items() if stored.structure.get(p) != value]:
        changes = [f"{parts[0]} has changed"]  # the parts after it may only follow from it
    else:
        changes = list(_changed_readings(stored, now, days, unreadable, folder))
    if changes:
        raise InputError(
            f"the results in {folder.url} are out of date: {'; '.join(changes)}. {RELEARN}"
        )


def day_digests(days: DaySource) -> Delayed:
    """By date, a digest of the day as a method sees it, with speeds filled from other days."""
    blocks = block_tasks("digest-days", _contents, blocks_of(days.dates, BLOCK_DAYS), days)
    return total("join-digests", blocks)


def day_keys(
    model_key: str, digests: Mapping[dt.date, str], pattern_of: Mapping[dt.date, int], reach: int
) -> dict[dt.date, str]:
    """A digest of all that each day's estimate depends on, `reach` days either side included."""
    parts = {date.toordinal(): f"{own} {pattern_of[date]}" for date, own in digests.items()}
    around = range(-reach, reach + 1)
    return {
        date: digest([model_key, *(parts.get(date.toordinal() + shift) for shift in around)])
        for date in sorted(digests)
    }


def digest(values: Iterable[Any]) -> str:
    """A hash of arrays, plain values, records and lists that is the same in every process."""
    hashed = hashlib.sha256()
    for value in values:
        if isinstance(value, np.ndarray) and value.dtype != object:
            hashed.update(f"{value.dtype}{value.shape}".encode())
            hashed.update(np.ascontiguousarray(value).ravel().view(np.uint8).data)
        elif isinstance(value, pd.DataFrame):
            hashed.update(digest(column.to_numpy() for _, column in value.items()).encode())
        elif is_dataclass(value):  # a repr would leave out the middle of a long array
            hashed.update(_digest_record(value).encode())
        elif isinstance(value, tuple | list):
            hashed.update(digest(value).encode())
        else:
            hashed.update(repr(value.tolist() if isinstance(value, np.ndarray) else value).encode())
        hashed.update(b"\0")
    return hashed.hexdigest()[:32]


def _contents(dates: Sequence[dt.date], days: DaySource) -> dict[dt.date, str]:
    # Filled counts move with every day that is added, and bear only on the patterns.
    return {date: _digest_record(days.load(date), skip=["filled_counts"]) for date in dates}


def _digest_record(record: Any, skip: Sequence[str] = ()) -> str:
    return digest(getattr(record, spec.name) for spec in fields(record) if spec.name not in skip)


def _by_text(days: Mapping[dt.date, str]) -> dict[str, str]:
    return {date.isoformat(): value for date, value in days.items()}


def _choice_sample(layout: Layout, settings: Settings, choice: Choice | None) -> np.ndarray | None:
    """A user's model is known by what it does: its shares on a fixed, congested day."""
    if choice is None:
        return None
    free_speed = layout.network.free_speed
    slowdown = np.random.default_rng(0).uniform(
        0.2, 1, (len(free_speed), 1440 // layout.interval_minutes)
    )
    return route_shares(layout, (free_speed[:, None] * slowdown), settings, choice)


def _changed_readings(
    stored: Basis, now: Basis, days: DaySource, unreadable: Mapping[dt.date, str], folder: Folder
) -> Iterator[str]:
    gone = stored.readings.keys() - now.readings.keys()
    broken = gone & unreadable.keys()
    altered = [
        date
        for date, known in stored.readings.items()
        if now.readings.get(date, known) != known and not _only_gained(date, days, folder)
    ]
    if altered:
        yield f"the readings of {some(sorted(altered))} have changed"
    if broken:
        why = unreadable[min(broken)]
        yield f"the readings of {some(sorted(broken))} can no longer be read ({why})"
    if gone - broken:
        yield f"the counts of {some(sorted(gone - broken))} are gone"


def _only_gained(date: dt.date, days: DaySource, folder: Folder) -> bool:
    """Whether a stored day has more counts now, and still has all that it had."""
    counts = days.load(date).counts.T
    try:
        (before,) = read_day(folder.url, "links", date, ["observed"], counts.shape)
    except InputError:
        return False
    known = ~np.isnan(before)
    more = np.count_nonzero(~np.isnan(counts)) > np.count_nonzero(known)
    return bool(more and np.array_equal(before[known], counts[known]))
