"""Plain, slow versions of the compiled kernels. The tests hold the fast ones to them."""
