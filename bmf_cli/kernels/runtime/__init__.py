"""What kernels are built from: the compiler's decorators, its cache, and operations on words and vectors."""
