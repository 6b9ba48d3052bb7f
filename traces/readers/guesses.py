"""How well a column's values suit a field. A score of 0 rules the column out; the highest wins."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum

from traces.readers.values import (
    ADDRESS,
    Values,
    are_sizes,
    change_with_each_request,
    sizes_differ_by_host,
)


class Name(IntEnum):
    """What a column's name says for a field."""

    SURE = 0
    DOUBTFUL = 1
    UNLIKELY = 2
    UNKNOWN = 3


@dataclass(frozen=True)
class Guess:
    values: Values
    name: Name
    heading: str
    """In lower case, without punctuation."""
    has_unit: bool
    chosen: Mapping[str, Values]
    """The fields that are settled already."""
    is_table: bool
    """Whether the file's author chose the columns, where a server's log fixes their meaning."""


def score(field: str, guess: Guess) -> float:
    if guess.name is Name.UNKNOWN and field not in ("time", "object", "method", "status"):
        return 0
    return _SCORES.get(field, _anything)(guess)


def _anything(guess: Guess) -> float:
    return 1


def _time(guess: Guess) -> float:
    values = guess.values
    if guess.name is Name.UNKNOWN:
        return 2.5 * (values.are_moments and values.advance)
    if values.are_moments:
        return 3
    if guess.name is Name.SURE:
        if len(values.numbers) >= 5 and values.are_short_durations:
            return 0
        span = max(values.numbers) - min(values.numbers) if values.numbers else 0
        return 3 if values.advance and span >= 1 else 2 if values.filled else 0.5
    is_duration = values.numbers and not values.advance and len(values.numbers) > 2
    return 0 if is_duration and not guess.heading.startswith("da") else 1


def _object(guess: Guess) -> float:
    values = guess.values
    if guess.name is Name.UNKNOWN:
        return 1.5 * (values.are_urls and "refer" not in guess.heading)
    if not values.filled:
        return 0.5
    if guess.name is Name.SURE or values.are_urls:
        return 1.2 if values.count_rows and len(values.filled) >= 5 else 2
    # Each request may have an id of its own.
    return 1 if values.distinct == len(values.filled) else 2


def _size(guess: Guess) -> float:
    objects = guess.chosen["object"]
    if guess.values.are_small_fractions and not guess.has_unit:
        return 0
    if guess.name is Name.UNLIKELY:
        fits = guess.values.mostly(r"\d{3,}") and are_sizes(guess.values, objects)
        return fits * (1.7 if guess.heading == "extra1" else 1.55)
    if guess.name is Name.DOUBTFUL:
        return guess.values.mostly(r"\d+") and not guess.is_table
    if guess.values.share(r"\d") == 1:  # They may be whole seconds.
        return 1.5
    if not guess.values.mostly(r"[-+.\d].*"):
        return 1
    if (
        guess.heading == "bytes"
        and not guess.is_table
        and change_with_each_request(guess.values, objects)
    ):
        return 1.6  # Apache's %D or %I may stand in the size's place, with the size next to it.
    # nginx's content_length is that of the request's body, which few requests have.
    return 2 if guess.values.are_mostly_there else 1.2


def _client(guess: Guess) -> float:
    values = guess.values
    if guess.name is Name.SURE:
        if not values.are_mostly_there:
            return 1
        # In a server's log, an account such as `admin` may stand for many clients.
        return 2.5 if values.are_endpoints and not guess.is_table else 2
    if values.share(rf"{ADDRESS}(:\d+)?") > 0.2:
        return 1.5
    return (
        values.are_domains and _sizes_differ(guess) is False and not guess.heading.startswith("$")
    )


def _forwarded(guess: Guess) -> float:
    """A proxy stands for many clients. One that only some clients use is a client itself."""
    values, direct = guess.values, guess.chosen.get("client")
    gain = values.distinct - (direct.distinct if direct else 0)
    is_credible = gain > 0 or guess.name is Name.SURE or (gain == 0 and guess.heading == "vhost")
    # Under another name, addresses with ports are most likely the servers behind a proxy.
    fits = values.are_endpoints if guess.name is Name.SURE else values.are_addresses
    return is_credible and fits and (values.are_mostly_there or not direct)


def _host(guess: Guess) -> float:
    values, objects = guess.values, guess.chosen["object"]
    if guess.heading == "vhost" and guess.is_table:
        is_date = values.are_moments or values.mostly(r"\d+[-/.]\w+[-/.]\d+")
        return not (values.are_addresses or is_date)
    if guess.heading == "vhost":  # A log's first cell may as well name the machine or the pod.
        is_public = values.are_domains or values.mostly(r".*:\d+") or values.distinct == 1
        return values.may_be_hosts and (is_public or bool(_sizes_differ(guess)))
    if guess.name is Name.SURE or guess.heading in ("$host", "$servername"):
        # One server block may answer for many hosts.
        return 1 if not values.filled else 1.5 if guess.heading == "$servername" else 2
    # HAProxy writes whole URLs for HTTP/2, and paths for the same objects under HTTP/1.
    are_whole = objects.mostly(r"(\w+ +)?\w+://.*") and not guess.heading.startswith("captured")
    if are_whole or not values.are_domains:
        return 0
    if (differ := _sizes_differ(guess)) or guess.name is Name.UNLIKELY:
        return bool(differ) and objects.are_urls
    # Without another column for the client, many hosts are most likely the clients.
    return objects.are_urls and ("client" in guess.chosen or values.distinct <= 20)


def _sizes_differ(guess: Guess) -> bool | None:
    return sizes_differ_by_host(guess.values, guess.chosen["object"], guess.chosen.get("size"))


def _query(guess: Guess) -> float:
    return guess.name is Name.SURE or guess.chosen["object"].are_urls


def _method(guess: Guess) -> float:
    if guess.name is Name.UNKNOWN:
        return guess.chosen["object"].are_urls and guess.values.are_methods
    if guess.name is Name.UNLIKELY:
        return 1.5 * guess.values.are_request_lines
    return 2 if guess.values.are_methods else not guess.is_table and "status" in guess.chosen


def _status(guess: Guess) -> float:
    values = guess.values
    if guess.name is Name.SURE:
        # A log may well start with requests that got no answer.
        return (
            2
            if values.are_statuses
            else not guess.is_table and values.share(r"-1|0+") == bool(values.filled)
        )
    is_hinted = any(word in guess.heading for word in ("status", "code", "column"))
    return (
        is_hinted
        and guess.chosen["object"].are_urls
        and values.are_statuses
        and "200" in values.filled
    )


def _duration(guess: Guess) -> float:
    """A server's `duration` is how long it took to answer, in a unit that it does not name."""
    return guess.is_table or guess.name is Name.SURE or "status" not in guess.chosen


def _range(guess: Guess) -> float:
    is_range = guess.values.mostly(r"(bytes=)?\d*-\d*") and "status" in guess.chosen
    return "range_start" not in guess.chosen and (guess.name is Name.SURE or is_range)


_SCORES: dict[str, Callable[[Guess], float]] = {
    "time": _time,
    "object": _object,
    "size": _size,
    "status": _status,
    "method": _method,
    "client": _client,
    "forwarded": _forwarded,
    "host": _host,
    "query": _query,
    "duration": _duration,
    "range": _range,
}
