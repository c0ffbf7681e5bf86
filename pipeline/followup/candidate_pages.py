"""Each candidate's page, light curve and cut-outs.

A live candidate's page shows the current window, and changes daily. A settled one's shows the whole
survey with the fit from when it shone, and is then left alone.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np
from markupsafe import Markup

from ...schemas.candidate import Candidate, Outlook
from ...stages.followup.angles import galactic_deg
from ...stages.search.screen import blocks
from ..progress import track
from ..store.files import digest
from ..survey.photometry import best_fits, light_curves
from ..survey.snapshot import Snapshot
from ..survey.window import Window
from .curves import Curve
from .cutouts import cutouts
from .export import is_detected
from .memory import Drawn, Memory, Told
from .output import Output, embedded

CUTOUTS_PER_REFRESH = 500
"""Besides those of candidates that are new or have a new alert. The oldest go first."""

_BATCH = 1024
_FILES = ("html", "csv", "js")
_AFTER_TRIGGER = 0.6
"""The share of a settled candidate's window that follows its trigger."""


def is_live(window: Window, candidate: Candidate) -> bool:
    if not window.days or is_detected(window, candidate):
        return True
    return window.tracks(candidate) and candidate.trigger_mjd >= window.days[0].mjd


def _batches(candidates: Sequence[Candidate]) -> list[list[Candidate]]:
    ordered = sorted(candidates, key=lambda one: one.pixel)
    return [ordered[part] for part in blocks(len(ordered), _BATCH)]


def _occasion(candidate: Candidate) -> str:
    return f"{candidate.n_alerts} {candidate.state}"


class CandidatePages:
    def __init__(self, output: Output, snapshot: Snapshot, memory: Memory) -> None:
        self._output, self._snapshot, self._memory = output, snapshot, memory
        self._window, self._present = snapshot.window, output.listing("candidates")
        self._whole = Window.of(snapshot.folder, snapshot.state, whole=True)
        self._window_key = digest(day.key.encode() for day in self._window.days)
        self._alerts = defaultdict[str, list[Told]](list)
        for told in memory.alerts:
            self._alerts[told.id].append(told)

    def write(self) -> dict[str, Outlook | None]:
        """Returns the outlook of each candidate that is detected now."""
        candidates, window = self._snapshot.state.candidates, self._window
        live = [one for one in candidates if is_live(window, one)]
        due, outlooks = self._cutouts_due(live), {}
        for batch in track(batches := _batches(live), "Writing pages", len(batches)):
            fits = best_fits(window, np.array([one.pixel for one in batch]))
            curves = [Curve.fitted(fit) for fit in fits]
            chosen = [i for i, one in enumerate(batch) if one.id in due]
            self._cutouts(window, [batch[i] for i in chosen], [curves[i] for i in chosen])
            for one, fit, curve in zip(batch, fits, curves, strict=True):
                outlooks[one.id] = fit.outlook if is_detected(window, one) else None
                self._page(one, curve, outlooks[one.id], live=True)

        keys = dict(self._settled_keys([one for one in candidates if one.id not in outlooks]))
        for batch in _batches([c for c in candidates if c.id in keys and self._stale(c, keys)]):
            self._settle(batch)
        self._memory.settled, self._memory.window = keys, self._window_key
        self._memory.cutouts = {name: self._memory.cutouts[name] for name in outlooks}
        return outlooks

    def _cutouts_due(self, live: list[Candidate]) -> set[str]:
        drawn, due = self._memory.cutouts, set()
        for one in live:
            known = one.id in drawn and f"{one.id}.js" in self._present
            if not known or drawn[one.id].occasion != _occasion(one):
                due.add(one.id)
        if self._memory.window != self._window_key:
            others = [
                c.id for c in live if c.id not in due and drawn[c.id].window != self._window_key
            ]
            due.update(sorted(others, key=lambda name: drawn[name].mjd)[:CUTOUTS_PER_REFRESH])
        return due

    def _settled_keys(self, settled: list[Candidate]) -> Iterator[tuple[str, str]]:
        """A late, replaced or recalibrated day up to its last detection renews a page."""
        days = (day.key for day in self._whole.days)
        so_far = list(accumulate(days, lambda a, b: digest([(a + b).encode()]), initial=""))
        for one in settled:
            history = so_far[np.searchsorted(self._whole.mjd, one.last_detected_mjd + 1e-6)]
            facts = one.model_dump_json(exclude={"ln_lambda"})
            yield one.id, digest([f"{facts}{history}{self._window.tracks(one)}".encode()])

    def _stale(self, candidate: Candidate, keys: dict[str, str]) -> bool:
        whole = all(f"{candidate.id}.{kind}" in self._present for kind in _FILES)
        return not whole or self._memory.settled.get(candidate.id) != keys[candidate.id]

    def _settle(self, batch: list[Candidate]) -> None:
        whole, length = self._whole, self._window.config.search.window_days
        pixels = np.array([one.pixel for one in batch])
        forced = light_curves(self._snapshot.folder, self._snapshot.state, pixels)
        groups = defaultdict[int, list[int]](list)
        for i, one in enumerate(batch):
            end = min(one.last_detected_mjd, one.trigger_mjd + _AFTER_TRIGGER * length)
            groups[max(int(np.searchsorted(whole.mjd, end + 1e-6)), 1)].append(i)
        for stop, members in groups.items():
            start = int(np.searchsorted(whole.numbers, whole.numbers[stop - 1] - length + 1))
            then = replace(whole, days=whole.days[start:stop], numbers=whole.numbers[start:stop])
            fitted = [Curve.fitted(fit) for fit in best_fits(then, pixels[members])]
            self._cutouts(then, [batch[i] for i in members], fitted)
            for i, part in zip(members, fitted, strict=True):
                self._page(batch[i], Curve.forced(forced[i]).with_model_of(part), None, live=False)

    def _cutouts(self, window: Window, candidates: list[Candidate], curves: list[Curve]) -> None:
        mjd = window.days[-1].mjd if window.days else 0.0
        for one, images in zip(candidates, cutouts(window, candidates, curves), strict=True):
            self._output.write(f"candidates/{one.id}.js", f"window.cutouts = {embedded(images)};\n")
            self._memory.cutouts[one.id] = Drawn(_occasion(one), self._window_key, mjd)

    def _page(self, one: Candidate, curve: Curve, outlook: Outlook | None, *, live: bool) -> None:
        table, window, alerts = curve.csv(), self._window, self._alerts[one.id]
        ln_lambda = one.ln_lambda if live else one.max_ln_lambda
        plot = {"baseline_mjy": curve.baseline_mjy, "alerts": [a.observed_mjd for a in alerts]}
        self._output.write(f"candidates/{one.id}.csv", table)
        self._output.render(
            f"candidates/{one.id}.html",
            "candidate.html",
            c=one,
            live=live,
            ln_lambda=ln_lambda,
            false_alarms=window.false_alarms_per_year(ln_lambda) if outlook else None,
            outlook=outlook,
            galactic=galactic_deg(np.array(one.ra), np.array(one.dec)).tolist(),
            alerts=alerts,
            last_mjd=curve.mjd[-1] if len(curve.mjd) else None,
            table=Markup(table),
            plot=plot,
        )
