"""What all methods share: the problem, its exact steps and coresets, and the forms that factors take."""
