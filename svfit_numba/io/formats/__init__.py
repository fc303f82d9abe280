"""Private. Reading and writing columns, in each file format."""
