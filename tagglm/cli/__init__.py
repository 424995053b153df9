"""The command line."""

from tagglm.cli.arguments import build_parser, main

__all__ = ["build_parser", "main"]
