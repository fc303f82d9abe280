"""Private. The command-line programs: arguments, progress and exit codes."""
