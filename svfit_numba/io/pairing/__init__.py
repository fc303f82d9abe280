"""Private. Choosing the two legs of each event."""
