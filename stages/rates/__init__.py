"""The paper's threshold and event-rate calculations."""
