"""Result folders and other output: saving, loading, and writing files whole or not at all."""
