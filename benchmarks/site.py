"""Time the site of a calibrated survey with a year of days and thousands of live candidates.

    python benchmarks/site.py FOLDER [--grid paper] [--afterglows 5600] [--days 365]

The survey is made in FOLDER if it is not there; the paper's grid takes 5 GB. Each run adds one day,
which changes every candidate's page, and times `slowglow site` as a process of its own.
"""

import argparse
import json
import resource
import shutil
import statistics
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

from playwright.sync_api import sync_playwright

from slowglow import Cluster, Survey, load_config
from slowglow.pipeline.store.ledger import State
from slowglow.pipeline.survey.writer import Writer
from slowglow.schemas.alert import Alert
from slowglow.schemas.simulation import AfterglowSettings, SkySettings, parse_grid
from slowglow.stages.simulation.draw import draw_injections
from slowglow.stages.simulation.sky import Sky

SPARE_DAYS = 20
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
UNTIL_PAINTED = """async (action) => {
    const start = performance.now();
    const form = document.getElementById("filters");
    if (action === "sort") document.querySelectorAll("th")[5].click();
    else {
        form.elements.text.value = form.elements.text.value ? "" : "SGJ";
        form.dispatchEvent(new Event("input"));
    }
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    return performance.now() - start;
}"""


class StoringWriter(Writer):
    """Stores days without searching them, so that the year costs one search."""

    def advance(self, state: State, **how: object) -> tuple[State, list[Alert]]:
        return state, []


def create(folder: Path, sky: Sky, days: int) -> None:
    config = load_config(alerts={"max_new_per_day": 10**6})
    with closing(StoringWriter(folder, config, Cluster(workers=0), durable=False)) as writer:
        for number in range(days):
            if day := sky.day(number):
                writer.add(day)
            if number in (config.calibration.warmup_days, days - 1):
                writer.commit(*Writer.advance(writer, writer.state, revised=False))


def refresh(label: str, folder: Path) -> None:
    def cpu_s() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start, used = time.perf_counter(), cpu_s()
    command = [sys.executable, "-m", "slowglow", "site", str(folder), "--json"]
    report = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    print(
        f"{label}: {time.perf_counter() - start:.1f} s ({cpu_s() - used:.1f} s of CPU), "
        f"{report['candidates']} candidates, {report['written']} files written"
    )


def browse(index: Path) -> None:
    if (chromium := shutil.which("chromium")) is None:
        print("front page: not timed, because chromium is not on PATH")
        return
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page()
        page.goto(index.as_uri())
        load = page.evaluate("performance.getEntriesByType('navigation')[0].loadEventEnd")
        print(f"front page: {index.stat().st_size / 1e3:.0f} kB, loaded in {load:.0f} ms")
        for action in ("sort", "filter"):
            times = [page.evaluate(UNTIL_PAINTED, action) for _ in range(10)]
            print(f"  {action}: {statistics.median(times):.0f} ms, at worst {max(times):.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--grid", type=parse_grid, default="paper")
    parser.add_argument("--afterglows", type=int, default=5600)
    parser.add_argument("--days", type=int, default=365)
    options = parser.parse_args()
    folder = options.folder.absolute()
    settings = SkySettings(grid=options.grid, days=options.days + SPARE_DAYS)
    wanted = AfterglowSettings(count=options.afterglows, shape="gw170817", snr_range=(15, 60))
    sky = Sky(settings, draw_injections(settings, wanted))
    if not folder.exists():
        create(folder, sky, options.days)
    shutil.rmtree(folder / "site", ignore_errors=True)
    (folder / "cache/site.json").unlink(missing_ok=True)
    refresh("from nothing", folder)
    with Survey(folder) as survey:
        if day := sky.day(len(survey.days())):
            survey.add(day)
        print("after one more day:", survey.status().candidates)
    refresh("daily refresh", folder)
    browse(folder / "site/index.html")


if __name__ == "__main__":
    main()
