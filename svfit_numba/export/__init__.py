"""The kernels as a C library, for programs that cannot call Python."""
