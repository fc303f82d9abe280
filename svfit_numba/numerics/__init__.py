"""Private. Integrators, vector maths and posterior summaries; knows nothing of taus."""
