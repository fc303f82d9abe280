"""Private. `classic` with vertices and decay products; docs/spin.md describes the model."""
