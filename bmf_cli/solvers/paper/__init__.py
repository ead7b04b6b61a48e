"""The algorithms of Velingker, Vötsch, Woodruff and Zhou (ICML 2023). docs/methods.md maps them to the paper."""
