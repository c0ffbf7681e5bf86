"""What an observer says that a candidate turned out to be."""

from pydantic import AwareDatetime, Field

from .base import Model
from .candidate import Verdict


class Judgement(Model):
    """One entry in a candidate's history of verdicts. The latest counts."""

    id: str
    verdict: Verdict
    note: str = Field("", max_length=4000)
    time: AwareDatetime
