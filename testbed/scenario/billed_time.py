"""Whether a trace is long enough for its bill to stand for a month."""

from cdnbase.units import DAY_S, HOUR_S
from controller.experiment import Experiment

_MISSED = (
    (300, "it does not fill one 5-minute bin, so the billed rates are too low"),
    (19 * 300, "with fewer than 20 bins of 5 minutes, the 95th percentile is the peak"),
    (DAY_S - 300, "it does not hold a whole day"),
    (7 * DAY_S - 300, "it does not hold every day of the week"),
    (28 * DAY_S - 300, "the bill takes the other weeks to be like these"),
)


def billing_notes(experiment: Experiment) -> list[str]:
    span_s = float(experiment.trace.time_s[-1]) - experiment.warmup_s
    missed = next((text for least_s, text in _MISSED if span_s < least_s), None)
    if not missed or all(link.price_per_mbps is None for link in experiment.topology.links):
        return []
    units = {"days": DAY_S, "hours": HOUR_S, "minutes": 60.0, "seconds": 1.0}
    unit = next((name for name, unit_s in units.items() if span_s >= 2 * unit_s), "seconds")
    return [
        f"the monthly bill comes from {span_s / units[unit]:.3g} {unit} of traffic, which is too "
        f"short to stand for a month: {missed}"
    ]
