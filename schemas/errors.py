"""The errors a user is meant to read. Each message names the subject, the cause and a way out."""


class SlowglowError(Exception):
    """Something was refused or failed. The command line prints the message and exits 1."""


class MapError(SlowglowError):
    """A daily map cannot be used. The survey is unchanged and other maps are unaffected."""


class DamageError(SlowglowError):
    """A stored file is missing or corrupt."""


class SurveyBusyError(SlowglowError):
    """Another process is writing to the survey. The command line exits 75."""
