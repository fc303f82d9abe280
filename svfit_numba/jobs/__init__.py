"""Private. Planning, running and resuming the fit of files."""
