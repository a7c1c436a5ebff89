"""The only caller of the native library. Settings go in as records, and records come out."""
