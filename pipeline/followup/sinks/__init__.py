"""Where alerts are pushed. A new sink is a module with a `configured` function, and a line here."""

from . import kafka, webhook
from .base import Configure

SINKS: dict[str, Configure] = {
    "webhook": webhook.configured,
    "kafka": kafka.configured,
}
"""By the name that messages and the sink's cursor use."""
