"""Private. The second stage for two taus and two jets; docs/four-body.md has the models."""
