"""Private. Files: their formats, the names of their columns, and the choice of the legs."""
