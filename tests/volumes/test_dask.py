"""The same work on a real scheduler and two worker processes, on loopback."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from cfpimaging import Correction, io, sets, volumes
from cfpimaging._core.threads import thread_count
from cfpimaging.cli import main

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path_factory):
    folder, processes = tmp_path_factory.mktemp("dask"), []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", "scheduler.json"]
        with open(folder / f"{len(processes)}.log", "wb") as log:
            processes.append(subprocess.Popen(command, cwd=folder, stdout=log, stderr=log))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", ".")
        deadline, file = time.monotonic() + 60, folder / "scheduler.json"
        while not (file.exists() and file.read_text().endswith("}")):
            assert time.monotonic() < deadline, (folder / "0.log").read_text()
            time.sleep(0.05)
        with distributed.Client(json.loads(file.read_text())["address"], set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_the_same_volume_from_the_command_and_after_a_worker_dies(stack, cluster, tmp_path, capsys):
    client, workers = cluster
    options = ["--angles", "0:180", "--chunk", "2", "--scheduler", client.scheduler.address]
    assert main(["ct", str(stack.path), "-o", str(tmp_path / "a.zarr"), *options]) == 0
    assert "Dask workers: 2" in capsys.readouterr().out
    np.testing.assert_array_equal(io.open_array(tmp_path / "a.zarr"), stack.whole.x)

    folder, victim, here = tmp_path / "b.h5.partial", workers[0].pid, os.getpid()

    class Capped(sets.Constraint):
        """A user's own set, which the workers cannot import. It kills one of them in mid-chunk."""

        def project(self, x):
            assert os.getpid() == here or thread_count() == 1
            if os.getpid() == victim and any(folder.glob("*.npz")):
                os.kill(victim, signal.SIGKILL)
            return np.minimum(x, 1.5)

    arguments = {"geometry": stack.geometry, "constraints": [Capped()], "chunk": 1}
    volume = volumes.reconstruct_ct(stack.sinograms, output=tmp_path / "b.h5", client=client, **arguments)
    assert [worker.poll() for worker in workers] == [-signal.SIGKILL, None]
    assert not volume.failed
    local = volumes.reconstruct_ct(stack.sinograms, **arguments).x
    assert local.max() < 1.51 < stack.whole.x.max()
    np.testing.assert_array_equal(io.open_array(tmp_path / "b.h5"), local)

    client.close()
    with pytest.raises(ValueError, match="client must be connected"):
        volumes.reconstruct_ct(stack.sinograms, output=tmp_path / "c.h5", client=client, **arguments)
    assert not (tmp_path / "c.h5").exists()


def test_a_users_correction_goes_to_the_workers(stack, cluster):
    class Negated(Correction):
        def estimate(self, scan):
            return os.getpid()

        def apply(self, scan, finding):
            return scan.replace(data=-scan.data)

    client, workers = cluster
    volume = volumes.reconstruct_ct(-stack.sinograms, stack.geometry, corrections=[Negated()], client=client)
    assert {own["negated"] for own in volume.corrections.values()} <= {worker.pid for worker in workers}
    np.testing.assert_array_equal(volume.x, stack.whole.x)
