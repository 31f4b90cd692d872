"""The `dcnlp` command."""

from dcnlp.cli.commands import main

__all__ = ["main"]
