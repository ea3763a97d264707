"""Any table file as a stream of bounded Arrow tables under the file's own headers."""

import csv
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import IO
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from fsspec.implementations.local import LocalFileSystem

from ..core.types import Flags, Ints
from ..runtime.errors import InputError
from ..runtime.storage import locate
from ..settings import Settings
from .arrow_columns import distinct
from .encodings import text_blocks
from .files import open_file, open_unpacked
from .numerals import Marks, marks_among_numbers, marks_of
from .workbook import Number, workbook_sheets

DELIMITERS = ",;\t| "
TITLE_ROWS = 60
PARQUET_ROWS = 1 << 18  # in a chunk, and half as many of a wide table
SHEET_CELLS = 1 << 18
csv.field_size_limit(1 << 24)  # geometries written as text exceed the default

# Given a row, the positions of the cells that name wanted columns. The header has the most.
Chooser = Callable[[Sequence[str]], Sequence[int]]
RowTest = Callable[[Sequence[str]], bool]


@dataclass(frozen=True)
class Piece:
    """A part of a large file: bytes of plain text, or row groups of Parquet."""

    start: int
    stop: int
    first_row: int


@dataclass
class Chunk:
    """Consecutive rows of the chosen columns."""

    header: list[str]  # every name in the file
    columns: dict[int, pa.Array]  # by position in `header`; text unless the file is Parquet
    rows: Ints  # row numbers in the file, from 1
    marks: Marks = field(default_factory=Marks)
    overlong: list[int] = field(default_factory=list)  # rows left out: more cells than names
    notes: list[str] = field(default_factory=list)
    sheet: str = ""
    title: str = ""  # the lines above the header


def file_format(url: str) -> str:
    """One of "parquet", "xlsx" and "text", from the content."""
    with open_file(url) as file:
        magic = file.read(4)
        if not magic:
            raise InputError(f"{url}: the file is empty")
        if magic == b"\xd0\xcf\x11\xe0":
            raise InputError(f"{url}: is an old or protected Excel file; save it as .xlsx or CSV")
        if magic == b"PK\x03\x04" and "xl/workbook.xml" in zipfile.ZipFile(file).namelist():
            return "xlsx"
    return "parquet" if magic == b"PAR1" else "text"


def read_chunks(
    url: str,
    choose: Chooser,
    settings: Settings,
    piece: Piece | None = None,
    *,
    gpu: bool = False,
    is_units: RowTest | None = None,
) -> Iterator[Chunk]:
    """The table below the header that `choose` recognises best; at least one chunk.

    A row below the header that `is_units` joins it in brackets, as in `length (m)`.
    """
    form = file_format(url)
    if form == "text":
        with open_unpacked(url, settings) as stream:
            yield from text_chunks(stream, url, choose, settings, piece, is_units)
    elif form == "parquet":
        with open_file(url) as file:
            yield from _parquet_chunks(file, url, choose, piece, gpu)
    else:
        yield from _workbook_chunks(url, choose, settings, is_units)


def with_content(chunk: Chunk, rows: Flags) -> Flags:
    """Those of `rows` that are neither empty nor the header again."""
    content = np.zeros(len(rows), bool)
    if rows.any():
        for at, column in chunk.columns.items():
            codes, texts = distinct(column.filter(rows))
            blanks = ("", chunk.header[at].strip())
            content[rows] |= np.array([text.strip() not in blanks for text in texts.tolist()])[
                codes
            ]
    return content


def _parquet_chunks(
    file: IO[bytes], url: str, choose: Chooser, piece: Piece | None, gpu: bool
) -> Iterator[Chunk]:
    parquet = pq.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
    names = parquet.schema_arrow.names
    partitions = {k: v for k, v in re.findall(r"/([^/=]+)=([^/]+)(?=/)", url) if k not in names}
    header = [*names, *partitions]
    chosen = choose(header)
    yield Chunk(header, {i: pa.array([], pa.string()) for i in chosen}, np.arange(0))
    row = piece.first_row if piece else 1
    groups = range(piece.start, piece.stop) if piece else range(parquet.num_row_groups)
    stored = [names[i] for i in chosen if i < len(names)]
    rows = PARQUET_ROWS if len(stored) < 8 else PARQUET_ROWS // 2
    # cuDF would fetch a remote file whole for each row group.
    if gpu and isinstance(locate(url)[0], LocalFileSystem):
        from .gpu_frames import read_parquet

        tables = (read_parquet(url, stored, [group]) for group in groups)
        batches = (batch for table in tables for batch in table.to_batches(rows))
    else:
        batches = parquet.iter_batches(rows, groups, stored, use_threads=False)
    for batch in batches:
        columns = {
            i: batch[header[i]]
            if i < len(names)
            else pa.repeat(unquote(partitions[header[i]]), len(batch))
            for i in chosen
        }
        yield Chunk(header, columns, np.arange(row, row + len(batch)))
        row += len(batch)


def _workbook_chunks(
    url: str, choose: Chooser, settings: Settings, is_units: RowTest | None
) -> Iterator[Chunk]:
    """The sheet with the best header, and any other sheet with as good a one."""
    tables = []
    for name, rows in workbook_sheets(url, settings).items():
        chunks = sheet_chunks(name, rows, choose, is_units)
        if head := next(chunks, None):
            tables.append((head, chunks))
    if not tables:
        raise InputError(f"{url}: the workbook is empty")
    best = max(len(head.columns) for head, _ in tables)
    notes = [
        f"{url}: the sheet {head.sheet!r} is not read, as it lacks columns that another has"
        for head, _ in tables
        if 1 < len(head.columns) < best
    ]
    for head, chunks in tables:
        if len(head.columns) == best:
            yield from (replace(chunk, notes=notes) for chunk in itertools.chain([head], chunks))


def sheet_chunks(
    name: str, rows: Iterable[list[str]], choose: Chooser, is_units: RowTest | None = None
) -> Iterator[Chunk]:
    """`read_chunks` for one sheet. The first chunk has no rows, and an empty sheet no chunk."""
    numbered = enumerate(rows, 1)
    top = list(itertools.islice(numbered, TITLE_ROWS))
    if not any(any(cells) for _, cells in top):
        return
    at, header = max(top, key=lambda record: _rank(record[1], choose))
    title = "\n".join(" ".join(cells) for _, cells in top[: at - 1])
    if is_units and at < len(top) and (both := _with_units(header, top[at][1], is_units)):
        at, header = at + 1, both
    body, chosen = itertools.chain(top[at:], numbered), choose(header)
    yield replace(_chunk_of([], header, chosen, Marks()), sheet=name, title=title)
    while records := list(itertools.islice(body, SHEET_CELLS // (len(header) + 1))):
        yield replace(_sheet_chunk(records, header, chosen), sheet=name, title=title)


def _with_units(header: list[str], below: list[str], is_units: RowTest) -> list[str]:
    """The header with the row of units below it, or [] if that row is none."""
    cells = [cell.strip() for cell in below]
    if not any(cells) or cells == [name.strip() for name in header] or not is_units(cells):
        return []
    units = [cell.strip("()[] -") for cell in cells[: len(header)]]
    return [
        f"{name} ({unit})" if unit and name.strip() else name or unit
        for name, unit in itertools.zip_longest(header, units, fillvalue="")
    ]


def _sheet_chunk(
    records: Sequence[tuple[int, list[str]]], header: list[str], chosen: Sequence[int]
) -> Chunk:
    typed = (cell for _, cells in records for cell in cells if not isinstance(cell, Number))
    marks = marks_among_numbers(typed)
    if marks.likely is None:  # a true 1.234 must not be read like the text around it
        records = [
            (row, [f"{c}0" if isinstance(c, Number) and "." in c[-4:-3] else c for c in cells])
            for row, cells in records
        ]
    return _chunk_of(records, header, chosen, marks)


def _rank(cells: Sequence[str], choose: Chooser) -> tuple[int, bool]:
    return len(choose(cells)), sum(map(bool, cells)) > 1


def text_chunks(
    stream: IO[bytes],
    url: str,
    choose: Chooser,
    settings: Settings,
    piece: Piece | None = None,
    is_units: RowTest | None = None,
) -> Iterator[Chunk]:
    """`read_chunks` for delimited text that is already open."""
    notes: list[str] = []
    blocks = text_blocks(stream, url, settings, notes=notes, size=piece.stop if piece else None)
    lines = next(blocks, b"").decode().split("\n")
    if not any(line.strip() for line in lines):
        raise InputError(f"{url}: the file is empty")
    candidates = [
        (at, delimiter, _records([line], delimiter, 0)[0][1])
        for at, line in enumerate(lines[:TITLE_ROWS])
        for delimiter in DELIMITERS
        if line.strip() and (delimiter in line or delimiter == ",")
        if delimiter != " " or not re.search(r"[,;|]", line)
    ]
    at, delimiter, header = max(
        candidates, key=lambda c: _rank(c[2], choose) if c[1] != " " else _spaced(c[2], choose)
    )
    title = "\n".join(lines[:at])
    below = _records(lines[at + 1 : at + 2], delimiter, 0)
    if is_units and below and (both := _with_units(header, below[0][1], is_units)):
        at, header = at + 1, both
    chosen = choose(header)
    sample = _records(lines[at + 1 : at + 200], delimiter, 0)
    marks = marks_of((cell for _, cells in sample for cell in cells), delimiter)
    row, body = at + 2, itertools.chain(["\n".join(lines[at + 1 :]).encode()], blocks)
    if piece and piece.start:
        stream.seek(piece.start)
        row = piece.first_row
        size = piece.stop - piece.start
        body = itertools.chain(text_blocks(stream, url, settings, notes=notes, size=size))
    for block in body:
        count = block.count(b"\n")
        columns = even_columns(block, count, delimiter, len(header), chosen)
        if columns is not None:
            chunk = Chunk(header, columns, np.arange(row, row + count), marks)
        else:
            records = _records(io.StringIO(block.decode()), delimiter, row)
            if records and sum(cell.count("\n") for cell in records[-1][1]) > 200:
                raise InputError(f"{url}, row {records[-1][0]}: a quote is never closed")
            chunk = _chunk_of(records, header, chosen, marks)
        chunk.notes, chunk.title = notes, title
        row += count
        yield chunk


def _spaced(cells: Sequence[str], choose: Chooser) -> tuple[int, bool]:
    """Spaces separate columns only in a line of mostly known names, unlike a title."""
    known = len(choose(cells))
    return (known if 3 * known >= 2 * len(cells) else 0), False


def _records(lines: Iterable[str], delimiter: str, first_row: int) -> list[tuple[int, list[str]]]:
    """Each record with the number of its first line."""
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    records, row = [], first_row
    for cells in reader:
        records.append((row, cells))
        row = first_row + reader.line_num
    return records


def even_columns(
    block: bytes, lines: int, delimiter: str, width: int, chosen: Sequence[int]
) -> dict[int, pa.Array] | None:
    """The fast way, for a block in which every line is one record of `width` cells."""
    if delimiter == " " or not chosen or f'{delimiter} "'.encode() in block[:4096]:
        return None
    names = [str(i) for i in chosen]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=len(block) + 1,
                column_names=[str(i) for i in range(width)],
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=names,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return {i: table[str(i)].combine_chunks() for i in chosen} if len(table) == lines else None


def _chunk_of(
    records: Sequence[tuple[int, list[str]]], header: list[str], chosen: Sequence[int], marks: Marks
) -> Chunk:
    """The slow way: short records are padded, overlong ones set aside, comments skipped."""
    kept, overlong = [], []
    for row, cells in records:
        if any(cell.strip() for cell in cells[len(header) :]):
            overlong.append(row)
        elif cells and not (len(cells) == 1 and cells[0].startswith(("```", "#"))):
            kept.append((row, cells))
    columns = {
        i: pa.array([cells[i] if i < len(cells) else "" for _, cells in kept], pa.string())
        for i in chosen
    }
    return Chunk(header, columns, np.array([row for row, _ in kept], np.int64), marks, overlong)
