"""What a verdict does to a candidate: ``artefact`` is a veto that an observer sets and lifts."""

from collections.abc import Mapping, Sequence

from ...schemas.alert import Reason
from ...schemas.candidate import Candidate, State
from ...schemas.judgement import Judgement

ARTEFACT_VETO = "judged_artefact"


def judged(
    candidates: Sequence[Candidate], latest: Mapping[str, Judgement], threshold: float
) -> tuple[list[Candidate], dict[int, Reason]]:
    """The candidates under the latest verdicts; and, by index, those whose retraction is undone.

    A veto retracts by the usual rules. Undoing it is alerted at once, because the wait that those
    rules impose is meant for a source that flickers at the edge of a test.
    """
    result = list(candidates)
    undone: dict[int, Reason] = {}
    for index, one in enumerate(candidates):
        verdict = latest[one.id].verdict if one.id in latest else None
        change: dict[str, object] = {"verdict": verdict}
        if "artefact" in (verdict, one.verdict):
            vetoes = tuple(name for name in one.vetoes if name != ARTEFACT_VETO)
            vetoes += (ARTEFACT_VETO,) * (verdict == "artefact")
            state: State = "vetoed" if vetoes else one.state
            if state == "vetoed" and not vetoes:
                state = "active" if one.ln_lambda >= threshold else "faded"
            change |= {"vetoes": vetoes, "state": state}
            if not vetoes and one.last_alert and one.last_alert.state == "vetoed":
                undone[index] = "returned" if state == "active" else "faded"
        if any(getattr(one, name) != value for name, value in change.items()):
            result[index] = one.model_copy(update=change)
    return result, undone
