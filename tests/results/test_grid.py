import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dode_dask.results import grid


@pytest.mark.parametrize("most_plain", [0, 2000])
@pytest.mark.parametrize("ids", [np.array([7, -2, 1 << 40]), np.array(["é", "", "12>15"], object)])
@pytest.mark.parametrize(
    ("times", "items", "group_rows"),
    [(0, 3, 99), (1, 1, 99), (50, 1, 16), (43, 5, 10), (3, 9, 4), (300, 301, 1 << 19)],
)
def test_a_grid_reads_back_as_its_table(most_plain, ids, times, items, group_rows, monkeypatch):
    monkeypatch.setattr(grid, "GROUP_ROWS", group_rows)
    monkeypatch.setattr(grid, "MOST_PLAIN", most_plain)
    random = np.random.default_rng(times)
    index = random.integers(3, size=items)
    stamps = np.datetime64("1969-12-31T23:00", "us") + np.arange(times).astype("m8[m]") * 5
    whole, gappy = random.normal(size=(2, times, items))
    gappy[gappy < -0.5], whole[:1, :1] = np.nan, np.inf
    values = {"whole": whole, "gappy": np.asfortranarray(gappy), "none": whole * np.nan}
    layout, file = grid.Grid("time", {"id": (ids, index)}, list(values), 288), io.BytesIO()
    layout.write_file(stamps, list(values.values()), file)

    columns = {"time": stamps.repeat(items), "id": grid.label_array(np.tile(ids[index], times))}
    for name, cells in values.items():
        columns[name] = pa.array(cells.astype(np.float32).ravel(), from_pandas=True)
    table, found = pa.table(columns), pq.ParquetFile(file)
    schema = pa.schema(field.with_nullable(field.name in values) for field in table.schema)
    assert found.read().equals(table.cast(schema))
    assert found.num_row_groups == -(-times // layout.times_per_group)
    for group in range(found.num_row_groups):
        own = stamps[group * layout.times_per_group :][: layout.times_per_group].tolist()
        bounds = found.metadata.row_group(group).column(0).statistics
        assert (bounds.min, bounds.max) == (own[0], own[-1])


def test_a_grid_refuses_values_of_another_size():
    layout = grid.Grid("time", {"id": (np.arange(3), np.arange(3))}, ["trips"], 2)
    with pytest.raises(ValueError, match="expected length 6 but got length 8"):
        layout.write_file(np.arange(2).astype("M8[us]"), [np.ones((2, 4))], io.BytesIO())
