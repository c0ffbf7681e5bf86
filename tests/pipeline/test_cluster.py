"""A real `dask scheduler` and `dask worker` processes on loopback, started as Compose does."""

import asyncio
import gc
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.request
import weakref
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml
from crashes import contents
from distributed import Client, Security
from distributed.comm import connect
from skies import afterglow, beam_image, noise, patch, ring_day

from slowglow import Cluster, Config, SlowglowError, Survey
from slowglow.pipeline.cluster import client as cluster_module

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition):
    for _ in range(1200):
        with suppress(OSError):
            if value := condition():
                return value
        time.sleep(0.1)
    raise TimeoutError


class Stack(ExitStack):
    """The compose file's services, with its names, ports and paths moved onto this machine."""

    def __init__(self, folder):
        super().__init__()
        self.folder, port, self.web_port = folder, free_port(), free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.local = {
            "--host scheduler --port 8786": f"--host 127.0.0.1 --port {port}",
            "tcp://scheduler:8786": self.address,
            "8000 --bind 0.0.0.0": f"{self.web_port} --bind 127.0.0.1",
            "--days 365": "--days 15 --sky paper",
            " /maps": f" {folder}/maps",
            " /data": f" {folder}",
        }

    def start(self, service, *more, **environment):
        command = SERVICES[service]["command"]
        for there, here in self.local.items():
            command = command.replace(there, here)
        more = (*more, "--host", "127.0.0.1", "--no-nanny") if service == "worker" else more
        process = psutil.Popen(
            [*shlex.split(command), *more],
            env=ENVIRONMENT | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)} | environment,
            cwd=self.folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self.callback(stop, process)
        return process

    def cluster(self, workers):
        self.start("scheduler")
        started = [self.start("worker") for _ in range(workers)]
        self.client = self.enter_context(Client(self.address, timeout=120, set_as_default=False))
        until(lambda: len(self.client.nthreads()) == workers)
        return started


def stop(process):
    with suppress(psutil.NoSuchProcess):
        for member in [process, *process.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


def test_a_worker_killed_in_mid_day_changes_nothing_and_losing_all_fails_cleanly(
    tmp_path, monkeypatch
):
    grid = patch(256, 128)
    flux = noise(np.random.default_rng(0), grid, 6)
    flux += afterglow(np.arange(6), 1, 4)[:, None, None] * beam_image(grid, 120, 45)
    days = [ring_day(grid, number, image) for number, image in enumerate(flux)]
    with Survey(tmp_path / "calm", Config(plain=True)) as survey:
        for day in days:
            survey.add(day)

    with Stack(tmp_path) as stack:
        (victim, other), held = stack.cluster(2), []

        def kill_once_it_has_a_task():
            held.append(until(lambda: any(stack.client.processing().values())))
            time.sleep(1)  # the other worker finishes its share
            held.append(sum(map(len, stack.client.processing().values())))
            victim.kill()

        with (
            Cluster(stack.address) as cluster,
            Survey(tmp_path / "real", Config(plain=True), cluster) as survey,
        ):
            for day in days[:3]:
                survey.add(day)
            victim.suspend()
            (killer := threading.Thread(target=kill_once_it_has_a_task)).start()
            survey.add(days[3])
            killer.join()
            assert held[1] >= 1
            survey.add(days[4])
            monkeypatch.setattr(cluster_module, "_WORKERS_S", 1)
            other.kill()
            with pytest.raises(SlowglowError, match="no worker"):
                survey.add(days[5])
    with Survey(tmp_path / "real") as survey:
        survey.add(days[5])
    assert contents(tmp_path / "real") == contents(tmp_path / "calm")


def test_a_scheduler_lost_in_mid_task_is_one_clear_error(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_S", 2)
    with Stack(tmp_path) as stack:
        scheduler = stack.start("scheduler")
        stack.start("worker")
        until(lambda: any(c.status == "LISTEN" for c in scheduler.net_connections()))
        time.sleep(1)
        with Cluster(stack.address) as cluster:
            assert cluster.map(abs, [-1]) == [1]
            threading.Timer(1, scheduler.kill).start()
            with pytest.raises(SlowglowError, match="connection was lost"):
                cluster.map(time.sleep, [60])


def test_an_unreachable_scheduler_is_one_line(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_S", 1)
    maps, address = ROOT / "tests/data/samples/ringmap_h5", f"tcp://127.0.0.1:{free_port()}"
    outcome = cli("ingest", tmp_path, maps, "--scheduler", address)
    (line,) = outcome.err.splitlines()
    assert (outcome.status, f"{address}: cannot connect" in line) == (1, True)


def test_compose_services_run_and_unfit_workers_are_refused(cli, tmp_path):
    shutil.copytree(
        ROOT / "tests/data/samples/ringmap_h5", tmp_path / "maps", copy_function=shutil.copyfile
    )
    with Stack(tmp_path) as stack:
        stack.cluster(1)
        stack.start("web")
        site = f"http://127.0.0.1:{stack.web_port}"
        fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
        assert stack.start("demo").wait(300) == 0
        assert b"SGJ" in until(lambda: fetch(f"{site}/feed.json").read())
        with pytest.raises(OSError, match="404"):
            fetch(f"{site}/ledger.sqlite")

        shutil.rmtree(tmp_path / "survey")
        stack.start("ingest")
        until(lambda: fetch(f"{site}/index.html").read())
        assert Survey(tmp_path / "survey").status().days == 3

        with Cluster(stack.address) as cluster, pytest.raises(SlowglowError, match="cannot see"):
            cluster.require(tmp_path / "not-mounted")
        (old := tmp_path / "old" / "slowglow-0.0.1.dist-info").mkdir(parents=True)
        (old / "METADATA").write_text("Metadata-Version: 2.1\nName: slowglow\nVersion: 0.0.1\n")
        stack.start("worker", PYTHONPATH=str(old.parent))
        until(lambda: len(stack.client.nthreads()) == 2)
        with (
            Cluster(stack.address) as cluster,
            pytest.raises(SlowglowError, match=r"runs slowglow 0\.0\.1"),
        ):
            cluster.map(abs, [1])


def test_compose_publishes_only_the_site_and_only_on_loopback():
    assert {n: s["ports"] for n, s in SERVICES.items() if "ports" in s} == {
        "web": ["127.0.0.1:8000:8000"]
    }
    assert all("data:/data" in service["volumes"] for service in SERVICES.values())


def test_compose_passes_on_the_whole_of_the_delivery_file():
    variable = SERVICES["ingest"]["env_file"].removeprefix("${").partition(":")[0]
    assert f"\n{variable}=" in (ROOT / "deploy/delivery.env").read_text()


def test_threads_keep_to_the_cores_that_are_allowed(monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 1)
    monkeypatch.setattr(cluster_module, "ThreadPoolExecutor", None)
    assert Cluster().threads(abs, [-1, -2]) == [1, 2]


def test_a_long_wait_does_not_keep_the_callers_arrays_alive(dask_cluster):
    def caller():
        array = np.zeros(3)
        dask_cluster.map(time.sleep, [2.5])
        return weakref.ref(array)

    dask_cluster.map(abs, [1])
    gc.disable()
    try:
        assert caller()() is None
    finally:
        gc.enable()


async def identity(address, security):
    comm = await connect(address, timeout=0.3, **security.get_connection_args("client"))
    await comm.write({"op": "identity"})
    answer = await comm.read()
    await comm.close()
    return answer["type"]


def test_every_port_of_a_local_cluster_is_on_loopback_and_asks_for_its_key(dask_cluster):
    workers = set(dask_cluster.map(eval, ["__import__('os').getpid()"] * 8))
    client = dask_cluster._client
    known = client.scheduler_info()["workers"]
    addresses = {client.scheduler.address, *known, *(one["nanny"] for one in known.values())}
    processes = [psutil.Process(), *map(psutil.Process, workers)]
    listening = [c.laddr for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert {f"tls://{ip}:{port}" for ip, port in listening} <= addresses
    assert len(addresses) == 5 and {ip for ip, _ in listening} == {"127.0.0.1"}
    stranger = Security.temporary()
    stranger.tls_ca_file = client.security.tls_ca_file  # it trusts us, so only we can refuse
    for address in addresses:
        assert asyncio.run(identity(address, client.security))
        with pytest.raises(OSError):
            asyncio.run(identity(address, stranger))


def test_deployments_pass_on_every_setting_of_delivery():
    template = (ROOT / "deploy" / "delivery.env").read_text()
    names = set(re.findall(r"^#(SLOWGLOW_\w+)=", template, re.M))
    assert {"SLOWGLOW_WEBHOOK_URL", "SLOWGLOW_WEBHOOK_TOKEN", "SLOWGLOW_KAFKA_URL"} <= names
    assert SERVICES["ingest"]["environment"] == {name: f"${{{name}:-}}" for name in names}
    for file in ("crontab", "slowglow.service"):
        assert "/etc/slowglow/delivery.env" in (ROOT / "deploy" / file).read_text()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed")
def test_the_systemd_units_verify(tmp_path):
    for unit in (ROOT / "deploy").glob("slowglow.*"):
        text = unit.read_text().replace("/opt/slowglow/.venv/bin", str(Path(sys.executable).parent))
        (tmp_path / unit.name).write_text(text)
    result = subprocess.run(
        ["systemd-analyze", "verify", *tmp_path.iterdir()], capture_output=True, text=True
    )
    assert (result.returncode, "slowglow" in result.stderr) == (0, False)


def test_local_workers_are_silent_and_a_killed_driver_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    code = "import slowglow; c = slowglow.Cluster(workers=1); print(c.map(abs, [-1])); input()"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = ENVIRONMENT | {"TMPDIR": str(tmp_path)}
    with psutil.Popen([sys.executable, "-uc", code], env=environment, **pipes) as driver:
        assert driver.stdout.readline() == b"[1]\n"
        os.set_blocking(driver.stderr.fileno(), False)
        assert not driver.stderr.read()
        workers = driver.children(recursive=True)
        Cluster().close()
        (folder,) = tmp_path.iterdir()
        assert folder.stat().st_mode & 0o777 == 0o700
        driver.kill()
    assert workers

    def alive(worker):
        with suppress(psutil.NoSuchProcess):
            return worker.status() != "zombie"

    until(lambda: not any(map(alive, workers)))
    Cluster().close()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("moment", ["imports", "workers start"])
def test_ctrl_c_exits_130_without_a_word(tmp_path, moment):
    (temporary := tmp_path / "tmp").mkdir()
    with psutil.Popen(
        [sys.executable, "-m", "slowglow", "demo", tmp_path / "demo", "--workers", "1"],
        env=ENVIRONMENT | {"TMPDIR": str(temporary)},
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        if moment == "imports":
            until(lambda: any("numpy" in part.path for part in process.memory_maps()))
        else:
            until(lambda: any("spawn_main" in str(one.cmdline()) for one in process.children()))
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=120)[1]
    assert (process.returncode, "Traceback" in errors) == (130, False)
    assert not list(temporary.iterdir())
