"""The code of section 3.1: an outer code (outer/), an inner code (inner/), and buffers between inner codewords."""
