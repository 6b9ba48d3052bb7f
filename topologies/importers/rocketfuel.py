"""Rocketfuel's `latencies.intra` and `weights.intra`: a row for each direction of a link."""

from pathlib import PurePath

from topologies.importers.records import Records


def read_rocketfuel(text: str, records: Records) -> None:
    records.directed = records.is_link_list = True
    # The two kinds of file differ only in their name.
    if "weights" in PurePath(records.where).name.lower():
        measure = "cost"
        records.notes.append("read Rocketfuel's link weights as costs")
    else:
        measure = "delay (ms)"
        records.notes.append("read the third column as Rocketfuel's one-way latency in ms")
    for number, row in records.lines(text):
        cells = row.split()
        if cells[0].startswith("#"):
            continue
        if len(cells) == 3:
            records.add_link(cells[0], cells[1], {measure: cells[2]}, number)
        else:
            records.add_malformed(number, "expected two routers and a number")
