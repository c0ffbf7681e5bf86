"""The matched filter, from the template bank to vetted candidates."""
