"""Weighing a trace before it is generated."""

from collections.abc import Callable

from cdnbase.memory import require_memory
from cdnbase.progress import report_progress

_LONG_BYTES = 2**28
"""A trace that takes this much memory also takes seconds to generate."""


def begin_generating(name: str, **counts: tuple[int, int]) -> Callable[[int, int], None]:
    """Refuse a trace that cannot fit, and give a function to call with (done, total) steps.

    Each keyword is an option, with its value and the peak bytes that one more of it takes.
    """
    needs = {option: count * each for option, (count, each) in counts.items()}
    largest = max(needs, key=needs.__getitem__)
    what = f"a {name} trace of {counts[largest][0]:,} {largest}"
    require_memory(sum(needs.values()), what, f"trace.{largest}")

    def step(done: int, total: int) -> None:
        if sum(needs.values()) >= _LONG_BYTES:
            report_progress(f"Generating {what}", done, total)

    step(0, 1)
    return step
