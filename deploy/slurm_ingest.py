"""Ingest on a Slurm cluster: python slurm_ingest.py SURVEY MAPS...

It needs dask-jobqueue, and the survey, the maps, the working folder and this Python at the same
paths on every node. The ports ask for a TLS key that is made for this run.
"""

import os
import subprocess
import sys

from dask_jobqueue import SLURMCluster

JOB = {
    "cores": 4,
    "processes": 4,
    # Shared equally by the processes. Dask pauses one at 80% of its share, mapped files included,
    # and a day of CHIME's can take 8 GB.
    "memory": "40GiB",
    "walltime": "02:00:00",
    "job_name": "slowglow",
    "security": True,
    "shared_temp_directory": ".",
    # Set "queue", "account" and "interface" as your site requires.
}

if __name__ == "__main__":
    with SLURMCluster(**JOB, scheduler_options={"dashboard_address": "127.0.0.1:0"}) as cluster:
        cluster.scale(jobs=2)
        cluster.wait_for_workers(1, timeout=3600)
        keys = {
            "DASK_DISTRIBUTED__COMM__TLS__CA_FILE": cluster.security.tls_ca_file,
            "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT": cluster.security.tls_client_cert,
            "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY": cluster.security.tls_client_key,
        }
        ingest = [sys.executable, "-m", "slowglow", "ingest", *sys.argv[1:]]
        command = [*ingest, "--scheduler", cluster.scheduler_address]
        status = subprocess.call(command, env=os.environ | keys)
    sys.exit(status)
