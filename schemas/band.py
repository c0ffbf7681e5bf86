"""The frequencies that a map was made from."""

from typing import Self

from pydantic import Field, model_validator

from .base import Model


class Band(Model):
    """A map's channels, flagged or not, and how they are grouped into sub-bands.

    A sub-band stands for the plain mean of its channels and polarisations, whatever the day's
    weights are, so its response to a source never changes.
    """

    channel_mhz: tuple[float, ...] = Field(min_length=1, repr=False)
    """Ascending."""
    sub_band: tuple[int, ...] = Field(repr=False)
    """Of each channel: 0, 1, 2 and so on, ascending with no gap."""
    polarisations: tuple[str, ...] = ("XX", "YY")

    @model_validator(mode="after")
    def _check(self) -> Self:
        ordered = all(
            list(values) == sorted(values) for values in (self.channel_mhz, self.sub_band)
        )
        if not ordered or len(self.sub_band) != len(self.channel_mhz):
            raise ValueError("channels must ascend, and each needs its sub-band")
        if set(self.sub_band) != set(range(self.n_sub_bands)):
            raise ValueError("sub-bands must be numbered from 0 with no gap")
        return self

    @property
    def n_sub_bands(self) -> int:
        return self.sub_band[-1] + 1

    def channels_of(self, sub_band: int) -> list[float]:
        pairs = zip(self.channel_mhz, self.sub_band, strict=True)
        return [mhz for mhz, own in pairs if own == sub_band]

    @property
    def centres_mhz(self) -> list[float]:
        """The mean frequency of each sub-band."""
        return [sum(own) / len(own) for own in map(self.channels_of, range(self.n_sub_bands))]

    @property
    def range_mhz(self) -> tuple[float, float]:
        return self.channel_mhz[0], self.channel_mhz[-1]

    @property
    def middle_mhz(self) -> float:
        return sum(self.range_mhz) / 2
