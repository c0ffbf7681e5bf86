"""What the speed benchmarks share: filling a survey quickly, and measuring memory."""

import threading
from contextlib import suppress
from typing import Self

import psutil

from slowglow.pipeline.store import sums
from slowglow.pipeline.survey.calibrating import calibrate_new_days
from slowglow.pipeline.survey.filtering import refiltered
from slowglow.pipeline.survey.window import Window
from slowglow.pipeline.survey.writer import Writer


class FillingWriter(Writer):
    """Stores and calibrates days without searching them, to reach a full window sooner."""

    def advance(self, state, **how):
        state = calibrate_new_days(self.folder, state, self.cluster.threads)
        state = refiltered(self.folder, state, self.cluster)
        sums.sweep(Window.of(self.folder, state))
        return state, []


class PeakMemory:
    """The largest total memory of this process and its descendants during a ``with`` block.

    It samples the proportional set size (PSS), which counts a shared page once in all. Where the
    system has no PSS it takes the resident set size, which is larger. A spike shorter than the
    interval can be missed.
    """

    def __init__(self, interval_s: float = 0.1) -> None:
        self.gigabytes = 0.0
        self._interval_s = interval_s
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        self._sample()
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        self._thread.join()
        self._sample()

    def _watch(self) -> None:
        while not self._done.wait(self._interval_s):
            self._sample()

    def _sample(self) -> None:
        this = psutil.Process()
        total = 0
        for process in (this, *this.children(recursive=True)):
            with suppress(psutil.NoSuchProcess, psutil.AccessDenied):
                memory = process.memory_full_info()
                total += getattr(memory, "pss", memory.rss)
        self.gigabytes = max(self.gigabytes, total / 1e9)
