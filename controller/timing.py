"""How a run's network relates to trace time and to objects at full size."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    """Three clocks meet in a timed run.

    *Trace time* is the user's. *Network time* is what links' delays and rates are given in, and
    trace time passes `pace` times as fast. The emulator's wall clock is network time, dilated.
    """

    pace: float | None = None
    """The factor of a timed run. None for `serial` and `max`, which are counted."""
    scale_links: bool = False
    """Whether emulated links shrink with the objects and speed up with the pace."""
    flows: bool = False
    """Whether transfers take time in the simulator."""
    rate_bin_s: float | None = None

    @property
    def as_emulated(self) -> bool:
        """Whether flows are simulated as the emulator would run them on links that are not scaled.

        Then arrivals are `pace` times as close, objects have their `payload_bytes`, and download
        times are in network time. Otherwise flows are simulated in trace time and at full size.
        """
        return self.pace is not None and not self.scale_links
