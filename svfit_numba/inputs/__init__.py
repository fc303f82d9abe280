"""Private. From columns by role to what the fit reads, for files and arrays alike."""
