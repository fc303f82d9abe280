"""Private. Finds where the posterior lies; docs/proposal.md derives it."""
