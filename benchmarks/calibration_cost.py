"""CPU time of a day on a strip with a full window: the default search against the plain one."""

import tempfile
import time
from contextlib import closing
from pathlib import Path

from realistic_sky import strip

from slowglow import Cluster, Config
from slowglow.pipeline.process.runtime import prepare_process
from slowglow.pipeline.survey.writer import Writer


def seconds_a_day(faults, plain):
    """The mean over the year's last 32 days, which takes in the weekly refits."""
    sky, seconds = strip(faults, 201), []
    with tempfile.TemporaryDirectory() as name:
        writer = Writer(Path(name), Config(plain=plain), Cluster(workers=0), durable=False)
        with closing(writer):
            for day in filter(None, map(sky.day, range(365))):
                start = time.process_time()
                writer.add(day)
                seconds.append(time.process_time() - start)
    return sum(seconds[-32:]) / 32


if __name__ == "__main__":
    prepare_process()
    plain, default = seconds_a_day("none", True), seconds_a_day("basic", False)
    print(f"plain {plain:.3f} s, default {default:.3f} s: {default / plain:.1f} times")
