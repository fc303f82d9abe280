"""Private. Parsing and evaluating the text of cuts, conditions and scales."""
