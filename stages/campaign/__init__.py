"""Injection-recovery scoring and inference."""
