"""What all stages of reading share: sources of bytes, tables, plans and cells, and what words and names mean."""
