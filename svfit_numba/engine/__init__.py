"""Private. Settings, checks, variations and threads: columns in, columns out."""
