"""Readers for what agencies let people download: PeMS and NPMRDS files, as they come."""

from collections.abc import Iterator

from ...errors import InputError
from ...settings import Settings
from ..batch import Batch
from ..files import Refusal
from .clearinghouse import read_clearinghouse
from .formats import Format, Recognised, recognise
from .npmrds import read_npmrds
from .reader import Reader
from .web_export import read_web_export

_READERS = {
    Format.CLEARINGHOUSE: read_clearinghouse,
    Format.WEB_EXPORT: read_web_export,
    Format.NPMRDS: read_npmrds,
}


def read_agency_file(
    url: str, *, sensors: frozenset[str] | None, settings: Settings
) -> Iterator[Batch] | None:
    """The readings of `sensors` (or of all) in a file, or None if it is in no agency's format.

    The format is told from the content. The lists that come with a download give no readings.
    """
    try:
        found = recognise(url, settings)
    except Refusal:
        raise
    except InputError:  # the reader of plain tables meets the same damage, and reports it
        return None
    return None if found is None else _batches(found, sensors, settings)


def _batches(
    found: Recognised, sensors: frozenset[str] | None, settings: Settings
) -> Iterator[Batch]:
    reader = Reader(found.url, sensors, settings)
    for member in found.members:
        yield from _batches(member, sensors, settings)
    if found.strangers:
        yield reader.remark(f"not read, being in no agency's format: {', '.join(found.strangers)}")
    if found.format in _READERS:
        yield from _READERS[found.format](found, reader)
        yield from reader.finish()
