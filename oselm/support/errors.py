"""The errors that a user can mend. Each message names the cause and the cure."""


class DataError(ValueError):
    """The data cannot be used."""


class DesignError(ValueError):
    """A design cannot be made or read."""


class ToolError(RuntimeError):
    """A tool is missing or failed."""
