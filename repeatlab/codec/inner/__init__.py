"""Inner codes: they protect one word against the trimming channel."""
