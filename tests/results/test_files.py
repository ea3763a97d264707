"""The files that are put together by hand, against Arrow's reader and writer."""

import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dode_dask.results import grid
from dode_dask.results.receipts import read_receipt, write_receipt
from dode_dask.runtime.errors import RunError


@pytest.mark.parametrize("ids", [np.array([7, -2, 1 << 40]), np.array(["é", "", "12>15"], object)])
@pytest.mark.parametrize(
    ("times", "items", "group_rows"),
    [(0, 3, 99), (1, 1, 99), (50, 1, 16), (43, 5, 10), (3, 9, 4), (300, 301, 1 << 19)],
)
def test_a_grid_is_the_file_that_arrow_would_write(ids, times, items, group_rows, monkeypatch):
    monkeypatch.setattr(grid, "GROUP_ROWS", group_rows)
    random = np.random.default_rng(times)
    index = random.integers(3, size=items)
    stamps = np.datetime64("1969-12-31T23:00", "us") + np.arange(times).astype("m8[m]") * 5
    whole, gappy = random.normal(size=(2, times, items))
    gappy[gappy < -0.5], whole[:1, :1] = np.nan, np.inf
    values = {"whole": whole, "gappy": np.asfortranarray(gappy), "none": whole * np.nan}
    layout, ours = grid.Grid("time", {"id": (ids, index)}, list(values), 288), io.BytesIO()
    layout.write_file(stamps, list(values.values()), ours)

    columns = {"time": stamps.repeat(items), "id": grid.label_array(np.tile(ids[index], times))}
    for name, cells in values.items():
        columns[name] = pa.array(cells.astype(np.float32).ravel(), from_pandas=True)
    table, arrows = pa.table(columns), io.BytesIO()
    schema = pa.schema(field.with_nullable(field.name in values) for field in table.schema)
    rows = layout.times_per_group * items
    pq.write_table(table.cast(schema), arrows, row_group_size=rows, store_schema=False)

    found, due = pq.ParquetFile(ours), pq.ParquetFile(arrows)
    assert found.schema.equals(due.schema)
    assert found.read().equals(due.read())
    assert found.num_row_groups == -(-times // layout.times_per_group)
    for group in range(found.num_row_groups):
        bounds = [file.metadata.row_group(group).column(0).statistics for file in (found, due)]
        assert bounds[0].to_dict() == bounds[1].to_dict()


def test_a_grid_refuses_values_of_another_size():
    layout = grid.Grid("time", {"id": (np.arange(3), np.arange(3))}, ["trips"], 2)
    with pytest.raises(ValueError, match="2 times by 3 items"):
        layout.write_file(np.arange(2).astype("M8[us]"), [np.ones((2, 4))], io.BytesIO())


@pytest.mark.parametrize("damage", [lambda b: b[:-1], lambda b: b[:-1] + b"?", lambda b: bytes(4)])
def test_a_receipt_comes_back_whole_or_is_deleted(tmp_path, damage):
    receipt = {"a": np.eye(2, 3).T, "none": np.empty(0, "u1"), "why": np.array(["é\n", "closed"])}
    path = tmp_path / "receipt"
    write_receipt(str(path), receipt, via=str(tmp_path))
    np.testing.assert_equal(read_receipt(str(path)), receipt)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(RunError, match="run the same command again"):
        read_receipt(str(path))
    assert not path.exists()
