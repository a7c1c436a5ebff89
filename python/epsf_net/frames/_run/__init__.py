"""A run over many frames: its options, its workers, and the store of its results."""
