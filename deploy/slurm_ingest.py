"""Ingest on a Slurm cluster: python slurm_ingest.py SURVEY MAPS...

It needs dask-jobqueue, and the survey, the maps and this Python at the same paths on every node.
Whoever reaches the scheduler's port can run code as you, so keep it on the cluster's own network.
"""

import subprocess
import sys

from dask_jobqueue import SLURMCluster

JOB = {
    "cores": 8,
    "processes": 8,
    "memory": "32GB",
    "walltime": "02:00:00",
    "job_name": "slowglow",
    # Set "queue", "account" and "interface" as your site requires.
}

if __name__ == "__main__":
    with SLURMCluster(**JOB, scheduler_options={"dashboard_address": "127.0.0.1:0"}) as cluster:
        cluster.scale(jobs=2)
        cluster.wait_for_workers(1, timeout=3600)
        ingest = [sys.executable, "-m", "slowglow", "ingest", *sys.argv[1:]]
        status = subprocess.call([*ingest, "--scheduler", cluster.scheduler_address])
    sys.exit(status)
