"""The `aopit` command."""
