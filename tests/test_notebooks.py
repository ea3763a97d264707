"""The notebooks, executed at a small size in a real kernel."""

import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
# For each notebook: what replaces its parameters, and what must hold when it has run.
RUNS = {
    "1-quick-start": (
        "DAYS = 3",
        "assert results.score(folder).days == 3 and (WORK / 'peaks.omx').exists()\n"
        "assert set(results.sensors['link_id']) - set(fewer.sensors['link_id']) == {3}",
    ),
    "2-method-step-by-step": (
        "DAYS = 7",
        "errors = [r.score(WORK / 'truth.parquet').od_error for r in (learned, paper)]\n"
        "assert errors[0] < errors[1] / 2, errors\n"
        "assert abs(day.assignment @ swap).max() < 1e-5",
    ),
    "3-case-study": (
        "START, DAYS = '2014-01-27', 40",  # the fewest that hold five weekdays of three months
        "assert len(results.dates) == 40",
    ),
    "4-your-pems-data": (
        "SYNTHETIC_DAYS = 3",
        "assert len(results.dates) == 3 and results.days['r2'].min() > 0.9",
    ),
    "5-all-sources": (
        "DAYS = 3",
        "assert errors.is_monotonic_decreasing and 'an hour' in problems[0], errors",
    ),
}


def test_every_notebook_is_run_here_and_stored_without_outputs():
    assert sorted(file.stem for file in FOLDER.glob("*.ipynb")) == list(RUNS)
    for name in RUNS:
        cells = nbformat.read(FOLDER / f"{name}.ipynb", 4).cells
        assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.parametrize("name", RUNS)
def test_notebook(name, tmp_path):
    shutil.copy(FOLDER / "synthetic_pems.py", tmp_path)
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", 4)
    parameters, outcome = RUNS[name]
    (first,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    first.source += f"\n{parameters}"
    notebook.cells[-1].source = f"{outcome}\n{notebook.cells[-1].source}"
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
