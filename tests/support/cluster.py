"""A real dask scheduler and its single-threaded workers, as processes on loopback."""

import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import psutil

_LOCAL = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


class Cluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder = folder
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{self._port}"
        self._start("distributed.cli.dask_scheduler", *_LOCAL, "--port", self._port)

    def add_worker(self):
        words = self.address, *_LOCAL, "--nthreads", 1, "--no-nanny"
        process = self._start("distributed.cli.dask_worker", *words)
        worker = psutil.Process(process.pid)
        while not any(c.raddr and c.raddr.port == self._port for c in worker.net_connections()):
            assert process.poll() is None
            time.sleep(0.1)
        return worker

    def batch(self, *words):
        return self._start("undermap", "batch", *words, "--scheduler", self.address)

    def kill_when_busy(self, worker, batch):
        """The worker and its run together, as when its machine fails."""
        while not (runs := _runs_of(worker)):
            assert batch.poll() is None
            time.sleep(0.02)
        for process in (worker, *runs):
            process.kill()

    def _start(self, *words):
        log = self.enter_context((self._folder / "cluster.log").open("a"))
        command = [sys.executable, "-m", *map(str, words)]
        process = subprocess.Popen(command, cwd=self._folder, stdout=log, stderr=log)
        self.callback(process.wait)
        self.callback(process.kill)
        return process


def _runs_of(worker):
    with suppress(psutil.Error):
        return [child for child in worker.children() if "undermap" in child.cmdline()]
    return []
