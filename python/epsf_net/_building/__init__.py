"""`EPSFBuilder`: its methods, its settings, the two kinds of build and their result."""
