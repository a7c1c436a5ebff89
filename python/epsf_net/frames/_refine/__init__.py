"""What the stars of a run teach about each other's fluxes: sums, zero points and errors."""
