"""Private. Which columns of a file make a pair."""
