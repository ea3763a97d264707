"""Runs as real processes on loopback, through the failures that long runs meet."""

import os
import re
import signal
import sys
import urllib.request
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest
from distributed import Client

from dode_dask import InputError, estimate, open_results
from dode_dask.cli import main

from .faults import Faults
from .processes import DASK, DODE, PATIENCE, Process, running, wait_for
from .studies import (
    assert_same_results,
    corrupt,
    day,
    run_json,
    snapshot,
    statuses,
    stored_days,
    table,
    write_days,
    write_study,
)

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux signals and limits")

RUN_YEARS = Path(__file__).parents[2] / "pipelines" / "run_years.py"
QUICK = ("--no-report", "--dashboard", "off")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
HELD = day(3)


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    logs, numbers, started = tmp_path_factory.mktemp("logs"), count(), []

    def start(*command, faults=None, **environment):
        started.append(Process(command, logs / str(next(numbers)), faults, **environment))
        return started[-1]

    yield start
    for process in started:
        process.end()


@pytest.fixture(scope="module")
def local(tmp_path_factory, start):
    """An unbroken run with every default, on two local workers."""
    folder = tmp_path_factory.mktemp("local")
    study, out = write_study(folder / "study"), folder / "out"
    faults = Faults(folder / "faults")
    faults.set("hold", HELD)
    process = start(*DODE, "run", study, "--out", out, "--workers", 2, faults=faults)
    process.wait_for(lambda: faults.holder(HELD))
    address = re.search(r"Dashboard: (\S+)", process.stderr)[1]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(address, timeout=PATIENCE) as answer:
        page = answer.read().decode()
    family = [psutil.Process(process.popen.pid), *process.children()]
    sockets = [s for p in family for s in p.net_connections() if s.status == psutil.CONN_LISTEN]
    environment = psutil.Process(faults.holder(HELD)).environ()
    faults.clear()
    process.finish()
    return SimpleNamespace(
        out=out, process=process, page=page, sockets=sockets, environment=environment
    )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, start):
    """A separate `dask scheduler` with two `dask worker`s."""
    folder = tmp_path_factory.mktemp("cluster")
    file, faults = folder / "scheduler.json", Faults(folder / "faults")
    common = ("--scheduler-file", file, *LOOPBACK)
    started = [start(*DASK, "scheduler", *common, "--port", 0)]
    for _ in range(2):
        options = ("--nthreads", 1, "--local-directory", folder)
        started.append(start(*DASK, "worker", *common, *options, faults=faults))
    started[0].wait_for(file.exists)
    with Client(scheduler_file=file, set_as_default=False, timeout=PATIENCE) as client:
        yield SimpleNamespace(
            client=client, address=client.scheduler.address, file=file, faults=faults
        )
    for process in started:
        process.end()


@pytest.fixture
def remote(cluster):
    cluster.faults.clear()
    cluster.client.wait_for_workers(2, timeout=PATIENCE)
    yield cluster
    cluster.faults.clear()


def dode_run(study, out, *options):
    """The command in this process, which saves its imports."""
    return main(["run", str(study), "--out", str(out), "--no-report", *map(str, options)])


def held_run(start, study, out, faults, *options):
    """A run in which one day is held, and the other worker has stored days."""
    faults.set("hold", HELD)
    process = start(*DODE, "run", study, "--out", out, *QUICK, *options, faults=faults)
    process.wait_for(lambda: faults.holder(HELD) and len(stored_days(out)) >= 2)
    return process


def assert_true_so_far(out, reference):
    assert not run_json(out)["complete"]
    assert not (out / "days.parquet").exists()
    assert str(HELD) not in stored_days(out)
    for name in ("od", "links"):
        part, whole = table(out, name), table(reference, name)
        expected = whole[whole["time"].isin(part["time"])].reset_index(drop=True)
        pd.testing.assert_frame_equal(part, expected, check_exact=True)


def test_a_local_run_shows_its_dashboard_progress_and_summary(local):
    assert "Dask" in local.page
    assert {socket.laddr.ip for socket in local.sockets} == {"127.0.0.1"}
    assert local.environment["OPENBLAS_NUM_THREADS"] == "1"
    assert "Running on 2 " in local.process.stderr
    assert "7/7" in local.process.stderr
    assert "Traceback" not in local.process.stderr
    days = table(local.out, "days")
    for expected in (
        "7 of 7 estimated, 2016-12-26 to 2017-01-01",
        f"{days['trips'].mean():,.0f} a day between 4 OD pairs",
        f"R² {days['r2'].mean():.3f}",
        "Not converged",
        "Suspect sensors",
        str(local.out / "report.html"),
    ):
        assert expected in local.process.stdout
    assert (local.out / "report.html").stat().st_size > 10_000


def test_a_script_without_a_main_guard_gets_the_same_result_on_one_worker(
    local, start, study, out, tmp_path
):
    script = tmp_path / "script.py"
    script.write_text(
        "import dode_dask\n"
        "print('script started')\n"
        f"results = dode_dask.estimate({str(study)!r}, {str(out)!r}, workers=1, report=False)\n"
        "print(len(results.od))\n"
    )
    process = start(sys.executable, script).finish()
    assert process.stdout.splitlines() == ["script started", str(7 * 96 * 4)]
    assert "Dashboard: http://127.0.0.1:" in process.stderr
    assert_same_results(out, local.out)


def test_a_killed_client_leaves_no_workers_and_resumes(local, start, study, out, tmp_path, capsys):
    faults = Faults(tmp_path / "faults")
    process = held_run(start, study, out, faults, "--workers", 2)
    assert dode_run(study, out) == 2
    assert f"in use by another run (process {process.popen.pid}" in capsys.readouterr().err

    workers = process.children()
    process.popen.kill()
    wait_for(lambda: not any(map(running, workers)))
    assert_true_so_far(out, local.out)
    assert not open_results(out).complete

    done = [path.name[:10] for path in (out / "_dode" / "receipts").iterdir()]
    faults.clear()
    start(*DODE, "run", study, "--out", out, *QUICK, "--workers", 2, faults=faults).finish()
    assert sorted(faults.estimated() + done) == stored_days(local.out)
    assert_same_results(out, local.out)


def test_ctrl_c_ends_cleanly(local, start, study, out, tmp_path, run):
    process = held_run(start, study, out, Faults(tmp_path / "faults"), "--workers", 2)
    workers = process.children()
    os.killpg(process.popen.pid, signal.SIGINT)
    process.finish(1)
    wait_for(lambda: not any(map(running, workers)))
    assert "Traceback" not in process.stderr
    assert process.stderr.splitlines()[-1].startswith("error: interrupted")
    assert_true_so_far(out, local.out)
    assert list((out / "_dode" / "runs").iterdir()) == []
    run(study, out, method="learned")
    assert_same_results(out, local.out)


def test_a_full_disk_ends_cleanly(local, start, study, out, tmp_path):
    faults = Faults(tmp_path / "faults")
    process = held_run(start, study, out, faults, "--workers", 2)
    workers = process.children()
    # The kernel now refuses the held worker's files part-way, as it does on a full disk.
    psutil.Process(faults.holder(HELD)).rlimit(psutil.RLIMIT_FSIZE, (1000, 1000))
    faults.clear()
    process.finish(1)
    wait_for(lambda: not any(map(running, workers)))
    assert "no room to write" in process.stderr.splitlines()[-1]
    assert_true_so_far(out, local.out)
    assert list(out.rglob("*.tmp")) == []


def test_a_day_that_kills_its_worker_every_time_fails_alone(local, start, study, out, tmp_path):
    faults = Faults(tmp_path / "faults")
    faults.set("crash", HELD)
    command = (*DODE, "run", study, "--out", out, *QUICK, "--workers", 1)
    start(*command, faults=faults, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0").finish(1)
    assert statuses(out) == ["ok"] * 3 + ["failed"] + ["ok"] * 3
    assert "worker died" in table(out, "days")["reason"][3]
    assert snapshot(out / "od").items() < snapshot(local.out / "od").items()


def test_a_separate_scheduler_gives_the_local_result(local, remote, start, study, out):
    command = (sys.executable, RUN_YEARS, study, "--out", out, "--years", 2016, 2017)
    start(*command, "--scheduler", remote.address, "--no-report").finish()
    assert_same_results(out, local.out)
    assert len(remote.faults.estimated()) == 7
    assert len(remote.client.nthreads()) == 2
    names = remote.client.run_on_scheduler(lambda dask_scheduler: set(dask_scheduler.task_prefixes))
    assert {"dar", "solve"} <= names


def test_a_corrupt_day_then_its_repair_then_another_week(remote, study, out, capsys):
    options = ("--scheduler", remote.file, "--method", "paper", "--set", "seed=3")
    corrupt(study, 3)
    assert dode_run(study, out, *options) == 1
    assert f"1 day: {day(3)}" in capsys.readouterr().out
    assert statuses(out) == ["ok"] * 3 + ["failed"] + ["ok"] * 3
    assert f"{day(3)}.csv" in table(out, "days")["reason"][3]
    assert run_json(out)["settings"]["seed"] == 3

    for numbers in ([3], range(7, 14)):
        before = snapshot(out / "od")
        write_days(study, numbers)
        remote.faults.clear()
        assert dode_run(study, out, *options) == 0
        assert remote.faults.estimated() == [str(day(number)) for number in numbers]
        assert before.items() < snapshot(out / "od").items()
    assert statuses(out) == ["ok"] * 14


def test_the_worker_of_a_killed_client_cannot_write_into_a_later_run(
    remote, start, study, out, run
):
    process = held_run(start, study, out, remote.faults, "--scheduler", remote.address)
    process.popen.kill()
    process.finish(-signal.SIGKILL)
    run(study, out, overwrite=True, interval_minutes=60)
    later = snapshot(out)
    remote.faults.clear()
    busy = lambda dask_worker: len(dask_worker.state.executing)  # noqa: E731
    wait_for(lambda: not any(remote.client.run(busy).values()))
    assert snapshot(out) == later


def test_a_worker_killed_mid_run_costs_nothing(local, remote, start, study, out):
    process = held_run(start, study, out, remote.faults, "--scheduler", remote.address)
    os.kill(remote.faults.holder(HELD), signal.SIGKILL)
    process.finish()
    assert_same_results(out, local.out)


def test_a_lost_scheduler_ends_the_run_with_a_message(start, study, out, tmp_path):
    file = tmp_path / "scheduler.json"
    scheduler = start(*DASK, "scheduler", "--scheduler-file", file, *LOOPBACK, "--port", 0)
    scheduler.wait_for(file.exists)
    process = start(*DODE, "run", study, "--out", out, "--scheduler", file)
    process.wait_for(lambda: "Waiting for a worker" in process.stderr)
    scheduler.end()
    process.finish(1)
    assert "Traceback" not in process.stderr
    assert "scheduler was lost" in process.stderr.splitlines()[-1]


def test_storage_that_the_workers_do_not_share_is_refused(remote, study):
    with pytest.raises(InputError, match="cannot see the results folder"):
        estimate(study, "memory://unshared", client=remote.client)


def test_the_current_client_is_used_and_left_running(remote, study, out):
    with remote.client.as_current():
        estimate(study, out, end=day(0), report=False)
    assert remote.faults.estimated() == [str(day(0))]
    assert remote.client.submit(abs, -1).result() == 1


def test_a_library_that_fails_to_load_is_an_error_and_no_hang(start, study, out, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\n"
        "class Broken:\n"
        "    def find_spec(name, *_):\n"
        "        if name == 'scipy.cluster':\n"
        "            raise OSError('a damaged library')\n"
        "sys.meta_path.insert(0, Broken)\n"
    )
    path = os.pathsep.join([str(tmp_path), *sys.path])
    run = start(
        *DODE, "run", study, "--out", out, "--workers", 1, "--dashboard", "off", PYTHONPATH=path
    )
    assert "a damaged library" in run.finish(1).stderr


def test_bad_input_is_status_2_with_no_folder(study, out, capsys):
    (study / "link.csv").unlink()
    assert dode_run(study, out) == 2
    assert "link.csv" in capsys.readouterr().err
    assert not out.exists()


def test_the_papers_method_fits_the_real_corridor(shared_data, remote, out):
    options = ("--method", "paper", "--scheduler", remote.address)
    assert dode_run(shared_data / "i210", out, *options) == 0
    days = table(out, "days")
    assert days["status"].tolist() == ["ok"] * 7
    assert days["r2"].min() >= 0.95
    assert len(table(out, "pairs")) == 429
