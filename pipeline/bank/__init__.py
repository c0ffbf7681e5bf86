"""Template banks as files."""
