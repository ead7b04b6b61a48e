"""What kernels are built with: the decorators, two ways to compile, the cache, and words, vectors and draws."""
