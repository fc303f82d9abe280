"""Private. Branch layouts, chunked reading and atomic writing."""
