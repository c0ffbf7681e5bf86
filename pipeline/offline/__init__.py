"""The paper's threshold and rate estimate."""
