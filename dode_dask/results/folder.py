"""A results folder, opened for writing: what lies where, and what may be deleted.

A day counts as done when its receipt is there. The receipt is written after the day's
tables, and its name holds a hash of the day's key and of their sizes. A few listings therefore
tell which days are done, whatever happened to the run that wrote them.
"""

import datetime as dt
import errno
import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from ..runtime import storage
from ..runtime.errors import InputError
from .lock import Claim, claimed
from .names import DAY_TABLES, SUMMARY_TABLES

FORMAT_VERSION = 1
PRIVATE = "_dode"
REPORT = "report.html"

_RECEIPTS = f"{PRIVATE}/receipts"
_DAY_FILE = re.compile(r"\d{4}-\d\d-\d\d\.parquet")
# What a file manager, git or a new disk leaves in a folder that its user calls empty.
_LITTER = {".DS_Store", ".gitignore", ".gitkeep", ".ipynb_checkpoints", "Thumbs.db", "lost+found"}


@dataclass(frozen=True)
class Folder:
    """A results folder that this run holds. It travels to the workers."""

    url: str
    claim: Claim

    def file(self, *names: str) -> str:
        """The URL of a public file."""
        return storage.join(self.url, *names)

    def private(self, *names: str) -> str:
        """The URL of a file that only the pipeline reads."""
        return storage.join(self.url, PRIVATE, *names)

    def day_file(self, table: str, date: dt.date) -> str:
        """The URL of one day of a table, such as `od`."""
        return self.file(table, f"{date}.parquet")

    def receipt(self, date: dt.date, key: str, sizes: Iterable[int]) -> str:
        """The URL of the receipt of a day with this key and tables of these sizes."""
        return self.file(_RECEIPTS, _receipt_name(date, key, sizes))

    def write_json(self, url: str, value: Any) -> None:
        """Replace a JSON file, as long as the folder is still ours."""
        self.claim.check()
        storage.write_json(url, value, via=self.claim.staging)

    def has_days(self) -> bool:
        """Whether there are estimates to lose."""
        return any(map(_DAY_FILE.fullmatch, storage.listing(self.file("od"))))

    def done(self, keys: Mapping[dt.date, str]) -> dict[dt.date, str]:
        """The receipt's URL for each day that is stored whole under its key."""
        receipts = storage.listing(self.file(_RECEIPTS))
        tables = [storage.listing(self.file(table)) for table in DAY_TABLES]
        names = {
            date: _receipt_name(date, key, (sizes.get(f"{date}.parquet", 0) for sizes in tables))
            for date, key in keys.items()
        }
        return {d: self.file(_RECEIPTS, name) for d, name in names.items() if receipts.get(name)}

    def keep_only(self, done: Mapping[dt.date, str]) -> None:
        """Delete the files of every day but those that `done` returned."""
        receipts = set(done.values())
        for name in storage.listing(self.file(_RECEIPTS)):
            if (url := self.file(_RECEIPTS, name)) not in receipts:
                storage.remove(url)
        kept = {f"{date}.parquet" for date in done}
        for table in DAY_TABLES:
            for name in storage.listing(self.file(table)):
                if _DAY_FILE.fullmatch(name) and name not in kept:
                    storage.remove(self.file(table, name))
            if not storage.listing(self.file(table)):  # not every run has every table
                storage.remove(self.file(table))
        for name in ("od", "links", _RECEIPTS):
            storage.make_folder(self.file(name))

    def remove_summaries(self) -> None:
        """Delete what speaks for all the days, because the days are about to change."""
        by_class = map(class_report, read_run(self.url).get("vehicle_classes") or ())
        for name in (REPORT, *by_class, *(f"{table}.parquet" for table in SUMMARY_TABLES)):
            storage.remove(self.file(name))


@contextmanager
def open_folder(url: str) -> Iterator[Folder]:
    """Hold `url` for one run. If bad input ends the folder's first run, nothing is left."""
    fs, path = storage.locate(url)
    existed = storage.exists(url)
    if existed:
        _refuse_foreign(url)
    try:
        storage.make_folder(storage.join(url, PRIVATE))
    except (NotADirectoryError, FileExistsError, FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"{url} cannot be used for results ({error.strerror or error}): choose another folder"
        ) from error
    with claimed(storage.join(url, PRIVATE, "runs"), url) as claim:
        try:
            yield Folder(url, claim)
        except InputError:
            if not set(storage.listing(url)) - _LITTER - {PRIVATE}:
                with suppress(OSError):
                    storage.remove(storage.join(url, PRIVATE))
                    if not existed:
                        fs.rmdir(path)
            raise


def class_report(vehicle_class: str) -> str:
    """The name of the report on one vehicle class."""
    return "report-{}.html".format(re.sub(r"\W", "_", vehicle_class))


def out_of_room(error: BaseException) -> bool:
    """Whether `error` means a full disk, a spent quota or a limit on file size."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def read_run(url: str) -> dict[str, Any]:
    """The folder's run.json if this package wrote it, or else an empty record."""
    try:
        run = storage.read_json(storage.join(url, "run.json"))
        return run if "dode-dask" in run["versions"] and run["format_version"] >= 1 else {}
    except (FileNotFoundError, IsADirectoryError, ValueError, KeyError, TypeError):
        return {}


def _refuse_foreign(url: str) -> None:
    fs, path = storage.locate(url)
    if fs.isfile(path):
        raise InputError(f"{url} is a file: name a new or empty folder for the results")
    names = sorted(set(storage.listing(url)) - _LITTER)
    run = read_run(url)
    if names and not run and PRIVATE not in names:
        raise InputError(
            f"{url} is not a results folder of dode-dask, and is not empty (it holds {names[0]}). "
            "It is never overwritten: name a new or empty folder"
        )
    if run and run["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{url} is in results format {run['format_version']}, and this release writes format "
            f"{FORMAT_VERSION}: upgrade dode-dask, or name another folder"
        )


def _receipt_name(date: dt.date, key: str, sizes: Iterable[int]) -> str:
    seal = hashlib.sha256(f"{key} {list(sizes)}".encode()).hexdigest()[:20]
    return f"{date}.{seal}.bin"
