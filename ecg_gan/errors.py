"""The errors that front ends show as plain messages."""


class UserError(ValueError):
    """Something the user can put right. The message names the cause and the remedy."""


class Stopped(Exception):
    """The user stopped a run. Its state is saved."""


def explain(error: UserError | OSError | MemoryError) -> str:
    """One line for an error that is no bug of ours."""
    if isinstance(error, MemoryError):
        return "This machine ran out of memory. Use fewer rows or close other programs."
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return (
            f"{place}{error.strerror or error}. Check the path, its permissions and the free disk space, "
            "and close the file in other programs."
        )
    return str(error)
