"""Private. HTCondor job directories."""
