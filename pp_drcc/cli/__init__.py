"""The `pp-drcc` command."""
