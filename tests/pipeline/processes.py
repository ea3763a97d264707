"""Real processes on loopback, for the tests of operation."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from . import faults as faults_module

PATIENCE = 600  # seconds; a loaded machine may have to compile the kernels first
DODE = (sys.executable, "-m", "dode_dask")
DASK = (sys.executable, "-m", "dask")


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Process:
    """A command in a process group of its own, as a terminal would start it."""

    def __init__(self, command, logs, faults=None, **environment):
        if faults:
            environment[faults_module.VARIABLE] = str(faults.folder)
            environment["DASK_DISTRIBUTED__WORKER__PRELOAD"] = repr([faults_module.__file__])
        self._out, self._err = Path(f"{logs}.out"), Path(f"{logs}.err")
        with self._out.open("w") as out, self._err.open("w") as err:
            self.popen = subprocess.Popen(
                [str(word) for word in command],
                stdout=out,
                stderr=err,
                env=os.environ | environment,
                start_new_session=True,
                # A test run in the background would pass on that it ignores Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def children(self):
        return psutil.Process(self.popen.pid).children(recursive=True)

    def wait_for(self, condition):
        def met():
            assert self.popen.poll() is None, self.stderr
            return condition()

        return wait_for(met)

    def finish(self, status=0):
        assert self.popen.wait(PATIENCE) == status, self.stderr
        return self

    def end(self):
        with suppress(ProcessLookupError):
            os.killpg(self.popen.pid, signal.SIGKILL)
        self.popen.wait()
