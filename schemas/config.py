"""A survey's settings. Each class is one section of the TOML file."""

from pydantic import ConfigDict, Field

from .base import Model
from .followup import FollowupSettings
from .grid import CHIME_SITE, Beam, Site
from .inputs import InputSettings


class SearchSettings(Model):
    ln_lambda_threshold: float = Field(19.1, ge=4)
    false_alarms_per_year: float | None = Field(None, gt=0)
    """If set, this chooses the threshold instead."""
    window_days: int = Field(365, ge=3, le=3660)
    bank: str | None = None
    """A file from ``slowglow bank``. The survey keeps its own copy."""
    families: tuple[str, ...] | None = Field(None, min_length=1)
    """Search with only the templates that these families need. By default, all of the bank's."""


class CalibrationSettings(Model):
    warmup_days: int = Field(10, ge=4, le=64)
    spike_sigma: float = Field(6.0, ge=3)
    prior_scale: float = Field(1.0, gt=0)
    max_gain_error: float = Field(0.3, gt=0)
    max_correction: float = Field(0.25, gt=0, le=1000)
    """Of an image's flux scale, as a share; and of its shift, in σ of the beam."""
    max_noise_ratio: float = Field(5.0, gt=1)
    max_outlier_fraction: float = Field(0.2, gt=0, le=1)


class MaskSettings(Model):
    sun_deg: float = Field(5.0, ge=0, le=90)
    moon_deg: float = Field(4.0, ge=0, le=90)
    bright_source_deg: float = Field(2.0, ge=0, le=90)
    daytime: bool = False


class VetoSettings(Model):
    disabled: tuple[str, ...] = ()
    min_match: float = Field(0.85, gt=0, lt=1)
    """The worst match between a real transient and the bank that must still be let through."""


class AlertSettings(Model):
    update_factor: float = Field(2.0, gt=1)
    max_new_per_day: int = Field(200, ge=1)
    max_false_per_year: float = Field(3.0, gt=0)
    """A candidate that dimmings match more often than this is vetoed as ``commonplace``."""
    match_radius_deg: float = Field(0.03, ge=0, le=10)


class Config(Model):
    """Everything that a survey remembers about how to search."""

    model_config = ConfigDict(hide_input_in_errors=True)

    plain: bool = False
    """The paper's statistic alone: no calibration, masks, vetoes or flood guard."""
    response: str | None = None
    """``"chime"`` or ``"gaussian"``. A new survey takes it from its first map."""
    input: InputSettings = InputSettings()
    site: Site = CHIME_SITE
    """Of ring maps and HEALPix maps. Images need none."""
    beam: Beam = Beam()
    search: SearchSettings = SearchSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    masks: MaskSettings = MaskSettings()
    vetoes: VetoSettings = VetoSettings()
    alerts: AlertSettings = AlertSettings()
    followup: FollowupSettings = FollowupSettings()


FREE_SECTIONS = ("input", "alerts", "followup")
"""These may change from one call to the next. The others take ``slowglow reprocess``."""
