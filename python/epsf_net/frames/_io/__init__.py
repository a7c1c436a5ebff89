"""Files in and out: frames, the conventions of their headers, catalogues and tables."""
