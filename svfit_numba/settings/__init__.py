"""Private. Declaring the settings of a fit, and checking what users give for them."""
