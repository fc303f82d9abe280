"""Private. Finds where an event's posterior lies, so that few points are wasted elsewhere.

docs/proposal.md derives the formulas, and defines the terms: line, node, pull, ring and blur.
"""
