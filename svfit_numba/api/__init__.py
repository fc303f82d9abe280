"""Private. `reconstruct` and the posterior functions, on users' arrays; knows nothing of files."""
