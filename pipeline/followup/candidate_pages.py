"""Each candidate's page.

A live candidate's page shows the current window. Thousands of them cannot all be rewritten daily,
so they take turns, and in between a page loads its latest figures and light curve from a script
that it shares with others. A settled candidate's page shows the whole survey with the fit from when
it shone, and is then left alone.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, compress
from typing import NamedTuple

import numpy as np

from ...schemas.candidate import Candidate
from ...schemas.curve import Outlook
from ...stages.search.statistic import blocks
from ..process.progress import track
from ..store import verdicts
from ..store.files import digest
from ..survey.context import Context
from ..survey.outlooks import is_detected
from ..survey.photometry import best_fits, light_curves
from ..survey.snapshot import Snapshot
from ..survey.window import Window
from .curves import Curve
from .cutouts import cutouts
from .downloads import curve_ecsv, cutouts_fits, ecsv_heading
from .facts import candidate_facts
from .memory import Memory, Rendered, Told
from .output import Output, embedded
from .surroundings import surroundings

PAGES_PER_REFRESH = 250
"""Besides those whose wording must change. The oldest go first."""

_BATCH = 1024
_SHARING = 32
_AFTER_TRIGGER = 0.6
"""The share of a settled candidate's window that follows its trigger."""


class _Subject(NamedTuple):
    candidate: Candidate
    curve: Curve
    outlook: Outlook | None = None

    @property
    def wording(self) -> str:
        """Whatever on a live page the shared script does not bring up to date."""
        one, trend = (
            self.candidate,
            self.outlook and (self.outlook.trend, self.outlook.began_unseen),
        )
        return repr((one.n_alerts, one.state, one.vetoes, one.held, one.known_source, trend))


def is_live(window: Window, candidate: Candidate) -> bool:
    if not window.days or is_detected(window, candidate):
        return True
    return window.tracks(candidate) and candidate.trigger_mjd >= window.days[0].mjd


def _batches(candidates: Sequence[Candidate]) -> list[list[Candidate]]:
    ordered = sorted(candidates, key=lambda one: one.pixel)
    return [ordered[part] for part in blocks(len(ordered), _BATCH)]


class CandidatePages:
    def __init__(self, output: Output, snapshot: Snapshot, memory: Memory) -> None:
        self._output, self._snapshot, self._memory = output, snapshot, memory
        self._window, self._present = snapshot.window, output.listing("candidates")
        self._whole = Window.of(snapshot.folder, snapshot.state, whole=True)
        self._window_key = digest(day.key.encode() for day in self._window.days)
        self._group = {c.id: str(n // _SHARING) for n, c in enumerate(snapshot.state.candidates)}
        self._alerts = defaultdict[str, list[Told]](list)
        for told in memory.alerts:
            self._alerts[told.id].append(told)
        self._context = Context(snapshot.folder, snapshot.state)
        self._verdicts = verdicts.histories(snapshot.folder.root)
        self._events = defaultdict[str, list[str]](list)
        for sky_map in self._context.sky_maps:
            candidates, version = snapshot.state.candidates, digest([sky_map.region.level])
            for one in compress(candidates, sky_map.holds(candidates)):
                self._events[one.id].append(f"{sky_map.name} {sky_map.mjd} {version}")

    def _notes(self, name: str) -> str:
        """Changes with what observers have added to a candidate: verdicts and watched maps."""
        return f"{len(self._verdicts.get(name, ()))} {self._events.get(name)}"

    def write(self) -> dict[str, Outlook | None]:
        """Returns the outlook of each live candidate."""
        candidates, memory = self._snapshot.state.candidates, self._memory
        live = list(self._fit([one for one in candidates if is_live(self._window, one)]))
        outlooks = {subject.candidate.id: subject.outlook for subject in live}
        self._share(live)
        due = self._due(live)
        for part in track(parts := list(blocks(len(due), _BATCH)), "Writing pages", len(parts)):
            self._render(self._window, due[part], live=True)

        keys = dict(self._settled_keys([one for one in candidates if one.id not in outlooks]))
        kept = {name for name, key in keys.items() if memory.settled.get(name) == key}
        stale = set(keys) - {name for name in kept if f"{name}.html" in self._present}
        for batch in _batches([one for one in candidates if one.id in stale]):
            self._settle(batch)
        memory.settled, memory.window = keys, self._window_key
        memory.live = {name: memory.live[name] for name in outlooks}
        self._output.prune("latest", {self._group[name] for name in outlooks})
        return outlooks

    def _fit(self, live: list[Candidate]) -> Iterator[_Subject]:
        for detected in (True, False):  # below the threshold, an outlook would be of noise
            chosen = [one for one in live if is_detected(self._window, one) == detected]
            for batch in _batches(chosen):
                pixels = np.array([one.pixel for one in batch])
                fits = best_fits(self._window, pixels, outlooks=detected)
                for one, fit in zip(batch, fits, strict=True):
                    yield _Subject(one, Curve.fitted(fit), fit.outlook)

    def _latest(self, subject: _Subject, *, live: bool) -> dict[str, object]:
        facts = candidate_facts(self._window, *subject, live=live)
        return {"facts": facts, "curve": subject.curve.packed()}

    def _share(self, live: list[_Subject]) -> None:
        groups = defaultdict[str, list[_Subject]](list)
        for subject in live:
            groups[self._group[subject.candidate.id]].append(subject)
        for group, members in groups.items():
            latest = {one.candidate.id: self._latest(one, live=True) for one in members}
            self._output.write(f"latest/{group}.js", f"window.latest = {embedded(latest)};\n")

    def _due(self, live: list[_Subject]) -> list[_Subject]:
        due, waiting = [], []
        for subject in live:
            last = self._memory.live.get(name := subject.candidate.id)
            wording = subject.wording + self._notes(name)
            if not last or last.wording != wording or f"{name}.html" not in self._present:
                due.append(subject)
            elif self._window_key not in (self._memory.window, last.window):
                waiting.append(subject)
        waiting.sort(key=lambda subject: self._memory.live[subject.candidate.id].mjd)
        return due + waiting[:PAGES_PER_REFRESH]

    def _settled_keys(self, settled: list[Candidate]) -> Iterator[tuple[str, str]]:
        """A late, replaced or recalibrated day up to its last detection renews a page."""
        days = (day.key for day in self._whole.days)
        so_far = list(accumulate(days, lambda a, b: digest([(a + b).encode()]), initial=""))
        for one in settled:
            history = so_far[np.searchsorted(self._whole.mjd, one.last_detected_mjd + 1e-6)]
            facts = one.model_dump_json(exclude={"ln_lambda"}) + self._notes(one.id)
            yield one.id, digest([f"{facts}{history}{self._window.tracks(one)}".encode()])

    def _settle(self, batch: list[Candidate]) -> None:
        whole, length = self._whole, self._window.config.search.window_days
        pixels = np.array([one.pixel for one in batch])
        forced = light_curves(self._snapshot.folder, self._snapshot.state, pixels)
        groups = defaultdict[int, list[int]](list)
        for i, one in enumerate(batch):
            end = min(one.last_detected_mjd, one.trigger_mjd + _AFTER_TRIGGER * length)
            groups[max(int(np.searchsorted(whole.mjd, end + 1e-6)), 1)].append(i)
        for stop, members in track(groups.items(), "Writing faded candidates' pages", len(groups)):
            start = int(np.searchsorted(whole.numbers, whole.numbers[stop - 1] - length + 1))
            then = replace(whole, days=whole.days[start:stop], numbers=whole.numbers[start:stop])
            subjects = [
                _Subject(batch[i], Curve.forced(forced[i]).with_model_of(Curve.fitted(fit)))
                for i, fit in zip(
                    members, best_fits(then, pixels[members], outlooks=False), strict=True
                )
            ]
            self._render(then, subjects, live=False)

    def _render(self, window: Window, subjects: list[_Subject], *, live: bool) -> None:
        found = cutouts(window, [s.candidate for s in subjects], [s.curve for s in subjects])
        mjd = window.days[-1].mjd if window.days else 0.0
        for subject, images in zip(subjects, found, strict=True):
            name, latest = subject.candidate.id, self._latest(subject, live=live)
            flags = [told.observed_mjd for told in self._alerts[name]]
            around = surroundings(
                self._context, window.model.response, subject.candidate, subject.outlook
            )
            data = {"id": name, "curve": latest["curve"], "alerts": flags, "cutouts": images}
            data |= {part: around.pop(part) for part in ("finder", "spectrum")}
            data["ecsv"] = ecsv_heading(name)
            self._output.write(f"candidates/{name}.ecsv", curve_ecsv(name, subject.curve))
            if images:
                self._output.write(
                    f"candidates/{name}.fits", cutouts_fits(subject.candidate, images)
                )
            self._output.render(
                f"candidates/{name}.html",
                "candidate.html",
                c=subject.candidate,
                outlook=subject.outlook,
                group=self._group[name] if live else None,
                alerts=self._alerts[name],
                verdicts=self._verdicts.get(name, []),
                facts=latest["facts"],
                data=data,
                **around,
            )
            wording = subject.wording + self._notes(name)
            self._memory.live[name] = Rendered(wording, self._window_key, mjd)
