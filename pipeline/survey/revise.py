"""An operator's second thoughts: releasing held alerts, setting days aside, and reprocessing."""

from collections.abc import Sequence
from dataclasses import replace

from ...schemas.alert import Alert
from ...schemas.candidate import Candidate
from ...schemas.config import Config
from ...schemas.errors import SlowglowError
from ...schemas.followup import candidate_page
from ...stages.search.timeline import numbered
from ...stages.search.tracking import carry_over
from ...stages.sky.time import mjd_to_datetime
from ..process.progress import track
from ..store.ledger import State
from . import settings
from .alerts import announce, flood_limit
from .step import search
from .window import Window
from .writer import Writer


def _unheld(candidates: Sequence[Candidate]) -> tuple[Candidate, ...]:
    return tuple(c.model_copy(update={"held": False}) if c.held else c for c in candidates)


def release(writer: Writer) -> list[Alert]:
    """Publish the alerts that the flood guard holds."""
    state = replace(writer.state, candidates=_unheld(writer.state.candidates), flood_slots=())
    state, alerts = announce(Window.of(writer.folder, state), state)
    writer.commit(state, alerts)
    return alerts


def slots_of(writer: Writer, names: Sequence[str]) -> list[int]:
    """The slots of the days with these numbers or dates. Now and then two days share one."""
    slots: dict[str, list[int]] = {}
    for day in numbered(writer.state.days)[0]:
        for name in (str(day.day), f"{mjd_to_datetime(day.mjd):%Y-%m-%d}"):
            slots.setdefault(name, []).append(day.slot)
    if unknown := set(names) - set(slots):
        raise SlowglowError(
            f"{writer.root}: it has no day {min(unknown)}; give a number or a date as "
            "`slowglow days` lists them"
        )
    for name in names:
        if len(numbers := {writer.state.days[slot].day for slot in slots[name]}) > 1:
            raise SlowglowError(
                f"{writer.root}: days {min(numbers)} and {max(numbers)} both began on {name}; give "
                "the number of the one that you mean, or both"
            )
    return sorted({slot for name in names for slot in slots[name]})


def drop_flood(writer: Writer) -> list[Alert]:
    """Set aside the days that tripped the flood guard."""
    if not (slots := writer.state.flood_slots) and writer.state.n_held:
        raise SlowglowError(
            f"{writer.root}: no single day caused this flood; release it, or name days with "
            "`slowglow set-aside`"
        )
    return set_aside(writer, slots, "it raised a flood of alerts") if slots else []


def set_aside(writer: Writer, slots: Sequence[int], reason: str) -> list[Alert]:
    """Leave days out of the search, and retract what rested on them."""
    state = writer.state.with_days([writer.state.days[slot].withdrawn(reason) for slot in slots])
    # Held candidates were never published. Those that do not rest on these days are found again.
    kept = tuple(candidate for candidate in state.candidates if not candidate.held)
    state = replace(state, candidates=kept, flood_slots=())
    state, alerts = writer.advance(state, revised=True)
    writer.commit(state, alerts)
    return alerts


def restore(writer: Writer, slots: Sequence[int]) -> list[Alert]:
    """Search days that were set aside after all, whatever their quality."""
    days = [writer.state.days[slot] for slot in slots]
    kept = {"set_aside": None, "set_aside_by_operator": False}
    days = [day.model_copy(update=kept) for day in days if day.quality.coverage]
    state, alerts = writer.advance(writer.state.with_days(days), revised=False, entered=slots)
    writer.commit(state, alerts)
    return alerts


def _replay(writer: Writer, state: State) -> tuple[State, dict[str, Alert]]:
    """Search day by day from nothing. Returns each candidate's latest alert too, unpublished."""
    old = writer.state
    hidden = [day.model_copy(update={"current": False}) for day in old.days]
    fixed = {name: getattr(old, name) for name in ("product", "revision", "band", "catalog")}
    state = replace(state, days=tuple(hidden), **fixed)
    days = numbered(old.days)[0]
    # A day that has lost its sub-bands cannot be calibrated again, and keeps what it has.
    kept = {d.slot: d for d in days if d.sub_bands_dropped and d.plane}
    kept = {} if state.config.plain else kept
    days = [day for day in days if day.slot not in kept]
    latest: dict[str, Alert] = {}
    for day in track(days, "Reprocessing", len(days)):
        state = state.with_days([day if day.set_aside_by_operator else day.restored()])
        state, alerts = writer.advance(state, revised=False, entered=[day.slot])
        latest |= {alert.id: alert for alert in alerts if alert.state == "active"}
        writer.sweep(state)
    return state.with_days(list(kept.values())), latest


def reprocess(writer: Writer, asked: Config, *, keep_bank: bool = False) -> list[Alert]:
    """Redo everything after the cube under new settings, and commit it all at once.

    Published candidates keep their names and history, so only what has changed is alerted.
    """
    folder, old = writer.folder, writer.state
    config = settings.overlay(old.config, asked)
    settings.keep_cube(folder, old, config)
    settings.check(config, folder.grid, old.band, old.product)
    start = State(config, old.bank)
    if asked.search.bank or (not keep_bank and settings.wants_new_bank(folder, old, config)):
        start = settings.adopt_bank(folder, config, asked, writer.cluster, old.band)
    state, latest = _replay(writer, start)

    candidates, missed = carry_over(old.candidates, state.candidates)
    state = replace(state, candidates=tuple(candidates), n_alerts=old.n_alerts, flood_slots=())
    # Sources that came and went before today, and that the old settings missed, are told as they
    # were last seen. The usual rules then report that they have faded.
    alerts: list[Alert] = []
    for replayed, candidate in missed.items():
        change = {"id": candidate.id, "record_number": 1, "alert_type": "initial", "reason": "new"}
        change["data_archive_page"] = config.followup.site_base + candidate_page(candidate.id)
        alerts.append(
            latest[replayed].model_copy(
                update=change | {"sequence": old.n_alerts + len(alerts) + 1}
            )
        )
    window = Window.of(folder, state)
    state = replace(search(window, state, writer.cluster), n_alerts=old.n_alerts + len(alerts))
    limit = flood_limit(replace(state, searched_mjd=None), 0.0)
    state, more = announce(window, state, limit, revised=True)
    writer.commit(state, alerts + more)
    writer.sweep()
    return alerts + more
