"""The subcommands. Each parses its options and hands over to the pipeline or to a tool."""
