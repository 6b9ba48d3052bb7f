"""The paper's default setting on the emulated network."""

from functools import partial

from controller.experiment import Experiment
from nodes.protocol import Purpose
from testbed.reproduce.engines import COUNTS, BothEngines, Rows, carried, net_outflow
from testbed.reproduce.hotspots.setting import FULL, NEAREST, QUICK, RANDOM, RBCAER
from testbed.reproduce.study import Study
from testbed.results.record import Run


def emulate(study: Study) -> None:
    size = QUICK if study.quick else FULL
    sample = f"{size.requests / FULL.requests:.0%} of the requests, on {size.hotspots} hotspots"
    both = BothEngines(study, sample)
    both.run("defaults", size.scenario((NEAREST, RANDOM, RBCAER)).set(COUNTS), _origin_load)
    # Distance is to the node that answered each request, which no link's counter can tell.
    for metric, name in (("access_km", "access distance"), ("origin_objects", "server load")):
        for rival, title in ((NEAREST, "Nearest"), (RANDOM, "Random")):
            both.record(f"RBCAer's cut in {title}'s {name}", partial(_cut, metric, rival))


def _origin_load(experiment: Experiment, run: Run) -> dict[str, float]:
    sent = net_outflow(experiment, carried(experiment, run, Purpose.DELIVERY, Purpose.PUSH))
    return {"origin_objects": float(sent[experiment.topology.origins].sum())}


def _cut(metric: str, rival: str, rows: Rows) -> float:
    return float(100 * (1 - rows[RBCAER][metric] / rows[rival][metric]))
