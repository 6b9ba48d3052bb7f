"""The errors that users see. Each names its cause and mend, and carries its exit status."""

import difflib
from collections.abc import Iterable


class CdnbedError(Exception):
    """A failure whose message is complete without a traceback."""

    exit_status = 1


class RunError(CdnbedError):
    """A run started and could not finish."""


class InputError(CdnbedError, ValueError):
    """A scenario, file, option or plug-in is at fault."""

    exit_status = 2


class MachineError(CdnbedError):
    """This machine cannot do what was asked."""

    exit_status = 3


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that names the known word nearest to `word`, or lists some known words."""
    choices = sorted(known)
    close = difflib.get_close_matches(word, choices, n=1, cutoff=0.6)
    if close:
        return f"Did you mean '{close[0]}'?"
    if not choices:
        return "There are none."
    more = f" and {len(choices) - 20} more" if len(choices) > 20 else ""
    return f"Known: {', '.join(choices[:20])}{more}."
