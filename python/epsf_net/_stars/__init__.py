"""photutils' containers of stars, and their flat form for the core."""
