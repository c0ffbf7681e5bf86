"""A streaming search for slow radio transients."""
