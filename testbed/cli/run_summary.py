"""The table and the verdicts that end a run."""

from typing import TYPE_CHECKING, Any

from testbed.cli.terminal import print_table, printable, warn
from testbed.report.formatting import failure_causes, number
from testbed.validation.verdicts import file_of, verdicts

if TYPE_CHECKING:
    from testbed.report.results import Results

_SHOWN_FAULTS = 10


def print_results(results: "Results") -> None:
    runs = results.summary["runs"]
    order = list(dict.fromkeys(run["strategy"] for run in runs))
    runs = sorted(runs, key=lambda run: order.index(run["strategy"]))
    columns = [
        "strategy",
        "engine",
        "hit ratio",
        "cost",
        "vs none",
        "push cost",
        "p50 ms",
        "p95 ms",
    ]
    print_table(columns, map(_row, runs), left=2)
    print(f"\n{runs[0]['requests']:,} requests each; 'vs none' is cost against no caches.")
    for run in runs:
        if "lower_bound" in run:
            bound = number(run["lower_bound"])
            print(printable(f"{run['strategy']}: no placement costs less than {bound}."))
    _print_fidelity([run for run in runs if "fidelity" in run])
    if results.validation:
        _print_validation(results.validation)


def warn_of_faults(results: "Results") -> None:
    lines = []
    for run in results.summary["runs"]:
        lines += [f"{run['strategy']}: {text}" for text in run["warnings"]]
        if run["failed"]:
            causes = failure_causes(run)
            lines.append(
                f"{run['strategy']} ({run['engine']}): {run['failed']:,} requests failed: {causes}"
            )
    for line in dict.fromkeys(lines):
        warn(line)


def _row(run: dict[str, Any]) -> list[str]:
    mark = "*" if "fidelity" in run and not run["fidelity"]["sound"]["latency"] else ""
    return [
        run["strategy"],
        run["engine"],
        f"{run['hit_ratio']:.2%}",
        number(run["cost"]),
        "-" if run["normalised_cost"] is None else f"{run['normalised_cost']:.3f}",
        number(run["push_cost"]),
        *(
            "-" if (value := run["latency_ms"][name]) is None else f"{mark}{value:.1f}"
            for name in ("p50", "p95")
        ),
    ]


def _print_fidelity(runs: list[dict[str, Any]]) -> None:
    if runs and not any(run["fidelity"]["reasons"] for run in runs):
        print("All emulated figures are sound: the host kept up.")
    for run in runs:
        fidelity = run["fidelity"]
        if fidelity["reasons"]:
            unsound = " and ".join(
                n.replace("_", " ") for n, ok in fidelity["sound"].items() if not ok
            )
            print(
                printable(
                    f"* {run['strategy']}: hits, cost and payload are sound, but not {unsound}: "
                    f"{'; '.join(fidelity['reasons'])}. Mend: {fidelity['advice']}."
                )
            )
        for effect in fidelity["network_effects"]:
            if effect.startswith(("queueing", "loss")):
                print(printable(f"{run['strategy']}: not in the simulator's latency: {effect}."))


def _print_validation(validation: dict[str, Any]) -> None:
    failed = [check for check in validation["checks"] if check["ok"] is False]
    for check in failed[:_SHOWN_FAULTS]:
        subject = f" on {check['subject']}" if check["subject"] else ""
        values = (number(check[key], 6) for key in ("expected", "measured", "tolerance"))
        words = "the file has {}, we have {}" if file_of(check) else "expected {}, measured {}"
        line = f"{words}, tolerance {{}}".format(*values)
        detail = f": {check['detail']}" if check["detail"] else ""
        print(printable(f"FAILED {check['strategy']}, {check['check']}{subject}: {line}{detail}"))
    if len(failed) > _SHOWN_FAULTS:
        print(f"... and {len(failed) - _SHOWN_FAULTS} more in validation.json")
    for text, _ in verdicts(validation):
        print(printable(text))
