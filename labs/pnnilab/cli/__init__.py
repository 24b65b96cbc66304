"""The `pnnilab` command."""
