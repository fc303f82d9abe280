"""Private. Running the kernels of the checks and the methods: columns in, columns out."""
