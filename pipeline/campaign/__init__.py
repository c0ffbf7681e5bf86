"""Injection-recovery campaigns."""
