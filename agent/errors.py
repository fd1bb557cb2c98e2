"""Errors that end a command with one plain line, which says what is wrong and what to do."""


class CommandError(Exception):
    """The command was right, and failed."""

    exit_status = 1


class InputError(CommandError):
    """Wrong usage, settings or file."""

    exit_status = 2
