"""Private. One module per algorithm, joining the physics to an integrator."""
