"""The search that sizes a code. A saved code encodes and decodes without it."""
