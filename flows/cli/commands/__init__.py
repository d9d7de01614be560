"""One module per subcommand. Its `command` function is the subcommand; imports stay light."""
