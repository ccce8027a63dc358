"""The commands. Heavy imports wait inside functions, so that `--help` is quick."""
