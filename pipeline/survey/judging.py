"""Giving a verdict, and bringing the feed into line with it."""

import logging
from contextlib import closing
from datetime import UTC, datetime
from difflib import get_close_matches
from pathlib import Path

from pydantic import ValidationError

from ...schemas.base import explain
from ...schemas.candidate import Verdict
from ...schemas.errors import SlowglowError, SurveyBusyError
from ...schemas.judgement import Judgement
from ...schemas.text import legible
from ..cluster import Cluster
from ..store import verdicts
from ..store.ledger import Ledger, State
from .writer import Writer

log = logging.getLogger("slowglow")


def _require(root: Path, name: str) -> None:
    names = [candidate.id for candidate in Ledger(root).load()[1].candidates]
    if name not in names:
        close = get_close_matches(name, names, 1, 0.8)
        hint = f"did you mean {close[0]}?" if close else "`slowglow candidates` lists them"
        raise SlowglowError(f"{root}: it has no candidate {name}; {hint}")


def history(root: Path, name: str) -> list[Judgement]:
    """A candidate's verdicts, oldest first."""
    _require(root, name)
    return verdicts.histories(root).get(name, [])


def record(root: Path, name: str, verdict: Verdict, note: str = "") -> Judgement:
    """This takes no lock. The feed follows with `publish`, or with the next day's search."""
    _require(root, name)
    try:
        one = Judgement(id=name, verdict=verdict, note=legible(note), time=datetime.now(UTC))
    except ValidationError as error:
        raise SlowglowError(f"{name}: {explain(error)}") from None
    verdicts.record(root, one)
    return one


def _unpublished(state: State, latest: dict[str, Judgement]) -> bool:
    """Only a verdict of artefact, given or withdrawn, raises an alert."""
    return any(
        (one.verdict == "artefact") != (latest[one.id].verdict == "artefact")
        for one in state.candidates
        if one.id in latest
    )


def _announce(writer: Writer) -> None:
    from .alerts import announce  # these bring in SciPy, which most verdicts do not need
    from .window import Window

    state, alerts = announce(Window.of(writer.folder, writer.state), writer.state)
    writer.commit(state, alerts)
    for alert in alerts:
        log.info("alert %d: %s of %s", alert.sequence, alert.alert_type, alert.id)


def publish(root: Path, state: State) -> None:
    """Issue the alerts that verdicts call for, unless another process is writing.

    Every command that writes comes here once it has let go of the lock, so none is left waiting.
    """
    acted_on = None
    while (latest := verdicts.latest(root)) != acted_on and _unpublished(state, latest):
        try:
            with closing(Writer.existing(root, Cluster(workers=0))) as writer:
                _announce(writer)
                state, acted_on = writer.state, latest
        except SurveyBusyError:
            log.info("%s: the process that is writing to it will publish the verdict", root)
            return


def judge(root: Path, name: str, verdict: Verdict, note: str, writer: Writer | None) -> Judgement:
    """`record` and `publish`, for a caller who may hold the survey's ``writer``."""
    one = record(root, name, verdict, note)
    if writer is None:
        publish(root, Ledger(root).load()[1])
    elif _unpublished(writer.state, verdicts.latest(root)):
        _announce(writer)
    return one
