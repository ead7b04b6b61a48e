"""What the tests share. The folders beside this one are laid out like the package."""
