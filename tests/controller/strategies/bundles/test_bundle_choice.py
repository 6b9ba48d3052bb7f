"""Equations 2 to 8, against a case worked on paper and against their literal sums."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.coordinator import Coordinator
from controller.strategies.bundles.selection import Item, choose_bundle
from controller.strategies.bundles.views import Place
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve
from traces.model import Request

# With a = 0.5 and b = 1, four articles have these probabilities. The next comes out at 1800 s.
OLDEST, OLD, NEW, NEWEST = range(4)
SHARES = {NEWEST: 8 / 15, NEW: 4 / 15, OLD: 2 / 15, OLDEST: 1 / 15}


class Provider:
    """A strategy on domains of five clients, two of them altruists, with caches set at will."""

    def __init__(self, name="bundles", domains=2, storage=2, articles=4, a=0.5, **options):
        topology = {"domains": domains, "clients": 5, "altruists": 0.4}
        keys = {
            "topology": {"name": "isp-tiers", "storage": f"{storage} objects", **topology},
            "trace": {"generator": "news", "articles": articles, "a": a, "b": 1, "days": 1},
            "strategies": [{"name": name, **options}],
        }
        job = resolve(Scenario(keys, Path()))
        self.topology = job.experiment.topology
        self.coordinator = Coordinator(job.experiment, job.contenders[0])
        self.strategy = self.coordinator.strategy

    def store(self, name, *keys, present=True):
        for key in keys:
            self.coordinator.stored(self.topology.index[name], key, present)

    def ask(self, name, key, time_s=0.0):
        return self.strategy.offer(Request(time_s, self.topology.index[name], key))

    def wait(self, requests):
        for _ in range(requests):
            assert self.ask("d0-clients", OLD) is None


def worked_case(**options):
    provider = Provider(**options)
    provider.store("d0-a0", OLD, OLDEST)
    provider.store("d1-a0", NEW, OLD)
    return provider


def test_two_domains_worked_by_hand():
    provider = worked_case()
    altruist = provider.topology.index["d0-a0"]
    bundle = provider.strategy.choose(altruist, SHARES, 30)
    # n2 / N is 1/2. A first copy saves (2000 + 1950) / 2 a request, and a domain's first 50 / 2.
    # Equation 5: 1975 * 8/15 * 30 - 2000, and 25 * 4/15 * 30 - 50.
    assert [item.key for item in bundle.new] == [NEWEST, NEW]
    assert [item.benefit(30) for item in bundle.new] == pytest.approx([29600, 150])
    # Equation 6: 25 * 2/15 * 30, and for the only copy anywhere 1975 * 1/15 * 30.
    assert [item.key for item in bundle.discarded] == [OLD, OLDEST]
    assert [item.benefit(30) for item in bundle.discarded] == pytest.approx([100, 3950])
    # Equation 7 gives 31500 * 9/15 for x = 1, and (31500 + 150 - 3950) * 12/15 for x = 2.
    assert (bundle.benefit, bundle.probability) == pytest.approx((27700, 12 / 15))

    # Over 6 requests NEW no longer repays its download: 25 * 4/15 * 6 is less than 50.
    bundle = provider.strategy.choose(altruist, SHARES, 6)
    assert [[item.key for item in part] for part in bundle[:3]] == [[NEWEST], [OLD], [OLDEST]]
    assert (bundle.benefit, bundle.probability) == pytest.approx((6320 - 20, 9 / 15))


@pytest.mark.parametrize(("alpha", "offers"), [(0.24, False), (0.26, True)])
def test_equation_8_falls_to_a_quarter_when_the_next_article_halves_the_probability(alpha, offers):
    provider = Provider(alpha=alpha, storage=1)
    provider.wait(29)
    assert provider.ask("d0-a0", NEWEST) == ([NEWEST], [])
    provider.store("d0-a0", NEWEST)
    assert provider.ask("d1-a0", NEW) is None
    assert provider.strategy.figures()["bundle_selections"] == 1
    assert bool(provider.ask("d1-a0", NEWEST + 1, time_s=1800)) == offers


@pytest.mark.parametrize(("alpha", "selections"), [(0.012, 1), (0.013, 2)])
def test_equation_8_falls_to_25_in_1975_when_the_other_domain_gets_a_copy(alpha, selections):
    provider = Provider(alpha=alpha, storage=1)
    provider.wait(29)
    provider.ask("d0-a0", NEWEST)
    provider.store("d0-a0", NEWEST)
    provider.store("d1-a1", NEWEST)
    provider.ask("d1-a0", NEW)
    assert provider.strategy.figures()["bundle_selections"] == selections


@pytest.mark.parametrize("options", [{"name": "bundles-full"}, {"worth": "linear"}])
@pytest.mark.parametrize(("alpha", "offers"), [(0.49, False), (0.51, True)])
def test_a_linear_worth_falls_to_a_half_with_the_next_article(options, alpha, offers):
    provider = Provider(alpha=alpha, storage=1, **options)
    provider.wait(29)
    provider.ask("d0-a0", NEWEST)
    provider.store("d0-a0", NEWEST)
    assert bool(provider.ask("d1-a0", NEWEST + 1, time_s=1800)) == offers


def test_an_offer_is_taken_by_just_the_requests_for_its_objects():
    answers = {}
    for key in SHARES:
        provider = worked_case()
        provider.wait(29)
        answers[key] = provider.ask("d0-a0", key)
    assert answers == {
        NEWEST: ([NEWEST, NEW], [OLD, OLDEST]),
        NEW: ([NEW, NEWEST], [OLD, OLDEST]),
        OLD: None,
        OLDEST: None,
    }


def test_the_period_is_the_mean_time_between_bundles():
    provider = Provider(storage=1)
    provider.wait(29)
    provider.ask("d0-a0", NEWEST)
    provider.wait(69)
    provider.ask("d1-a0", NEWEST)
    assert provider.strategy.figures()["period_requests"] == (30 + (30 + 70) / 2) / 2


def brute_force(wanted, cached, capacity, refund=None):
    """Equation 7 for each x, from (probability, E) by key. Returns the best G * P and its x."""

    def score(table):
        return lambda key: (table[key][0] * table[key][1], table[key][0], key)

    b = sorted(wanted, key=score(wanted), reverse=True)
    d = [(0, 0)] * (capacity - len(cached)) + [cached[k] for k in sorted(cached, key=score(cached))]
    best = (0, 0)
    for x in range(1, min(capacity, len(b)) + 1):
        gain = sum(wanted[b[g]][1] - d[g][1] for g in range(x))
        gain += wanted[b[0]][2] if refund is None else refund
        chance = sum(wanted[key][0] for key in b[:x]) + sum(p for p, *_ in d[x:])
        if gain * chance > best[0] * (1 + 1e-12):
            best = (gain * chance, x)
    return best, b


# Sixty-fourths add up exactly, so ties are ties in both computations.
ITEMS = st.tuples(
    st.integers(1, 8).map(lambda n: n / 64),
    st.sampled_from([0, 1, 25, 1975]),
    st.sampled_from([0, 50, 2000]),
)


@settings(max_examples=300)
@given(
    st.lists(ITEMS, max_size=8), st.lists(ITEMS, max_size=6), st.integers(0, 3), st.integers(1, 500)
)
def test_the_bundle_size_equals_brute_force_over_x(candidates, cached, empty, period):
    candidates = [Item(key, *item) for key, item in enumerate(candidates)]
    cached = [Item(100 + key, *item[:2]) for key, item in enumerate(cached)]
    tables = [
        {key: (p, saving * p * period - cost, cost) for key, p, saving, cost in items}
        for items in (candidates, cached)
    ]
    (value, size), _ = brute_force(*tables, len(cached) + empty)
    bundle = choose_bundle(candidates, cached, len(cached) + empty, period)
    assert (len(bundle.new) if bundle else 0) == size
    if bundle:
        assert bundle.benefit * bundle.probability == value
        assert len(bundle.discarded) == max(size - empty, 0)
        assert sorted(bundle.discarded + bundle.kept) == cached


CHANGES = st.lists(st.tuples(st.integers(0, 14), st.integers(0, 7)), max_size=80)


def toggled(provider, changes):
    """Each of 15 clients gains or loses objects. Clients 0 and 1 of each five are altruists."""
    caches = [set() for _ in range(15)]
    for client, key in changes:
        domain, number = divmod(client, 5)
        present = key not in caches[client]
        if present and len(caches[client]) == 3:
            continue
        caches[client] ^= {key}
        if number < 2:
            provider.store(f"d{domain}-a{number}", key, present=present)
        else:
            site = provider.topology.index[f"d{domain}-clients"]
            provider.coordinator.stored_privately(site, client, key, present)
        yield caches


def download_cost(caches, client, key, virtual):
    serving = {c // 5 for c in range(15) if c % 5 < 2 and key in caches[c]}
    if client // 5 in serving:
        return 0 if virtual or key in caches[client] else 1
    return 0 if key in caches[client] and not virtual else 50 if serving else 2000


def saving(caches, altruist, key, virtual):
    """The mean over all clients of their cost without the altruist's copy, less that with it."""
    costs = []
    for own in (caches[altruist] - {key}, caches[altruist] | {key}):
        state = [own if client == altruist else held for client, held in enumerate(caches)]
        costs.append(sum(download_cost(state, client, key, virtual) for client in range(15)))
    return (costs[0] - costs[1]) / 15


@given(CHANGES)
def test_the_incremental_state_equals_a_recount_after_every_change(changes):
    provider = Provider("bundles-full", domains=3, storage=3, articles=8)
    servers, index = provider.strategy.servers, provider.topology.index
    for caches in toggled(provider, changes):
        held = [caches[5 * domain] | caches[5 * domain + 1] for domain in range(3)]
        assert [set(server) for server in servers.held] == held
        assert servers.spread == {k: sum(k in h for h in held) for k in set().union(*held)}
        assert servers.entries() == sum(map(len, caches))
        for domain, key in np.ndindex(3, 8):
            members = caches[5 * domain : 5 * domain + 5]
            holders = [index[f"d{domain}-a{n}"] for n in (0, 1) if key in members[n]]
            assert sorted(servers.held[domain].get(key, [])) == holders
            assert servers.private[domain].get(key, 0) == sum(key in m for m in members[2:])


@pytest.mark.parametrize("name", ["bundles", "bundles-full"])
@settings(max_examples=100)
@given(CHANGES, st.sampled_from([3.3, 41.7, 977.1]))
def test_the_choice_equals_literal_sums_over_every_client_and_object(name, changes, period):
    provider, virtual = Provider(name, domains=3, storage=3, articles=8), name == "bundles"
    *_, caches = [[set()] * 15, *toggled(provider, changes)]
    shares = {key: 2**key / 255 for key in range(7, -1, -1)}
    wanted, cached = {}, {}
    for key, share in shares.items():
        gross = saving(caches, 0, key, virtual) * share * period
        cost = download_cost(caches, 0, key, virtual)
        if key in caches[0]:
            cached[key] = (share, gross)
        elif gross >= cost:
            wanted[key] = (share, gross - cost, cost)
    mean_cost = sum(p * download_cost(caches, 0, key, virtual) for key, p in shares.items())
    (value, size), order = brute_force(wanted, cached, 3, None if virtual else mean_cost)

    bundle = provider.strategy.choose(provider.topology.index["d0-a0"], shares, period)
    assert ([item.key for item in bundle.new] if bundle else []) == order[:size]
    assert (bundle.benefit * bundle.probability if bundle else 0) == pytest.approx(value)


def test_an_altruists_own_copy_does_not_count_as_a_neighbours():
    provider = worked_case()
    altruist, servers = provider.topology.index["d0-a0"], provider.strategy.servers
    assert servers.place(altruist, OLDEST) is Place.SOURCE
    provider.store("d0-a1", OLDEST)
    assert servers.place(altruist, OLDEST) is Place.DOMAIN


@pytest.mark.parametrize("a", [0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 0.95])
def test_a_worth_that_falls_by_exactly_alpha_brings_the_next_offer(a):
    provider = Provider(a=a, alpha=a, storage=1, worth="linear")
    provider.wait(99)
    provider.ask("d0-a0", NEWEST)
    provider.store("d0-a0", NEWEST)
    assert provider.ask("d1-a0", NEWEST + 1, time_s=1800)


def test_gross_ranking_lets_in_an_article_that_does_not_repay_its_download():
    provider = Provider(ranking="gross")
    provider.store("d1-a0", NEW, OLD, OLDEST)
    bundle = provider.strategy.choose(provider.topology.index["d0-a0"], SHARES, 6)
    # NEW saves 25 * 4/15 * 6 = 40 and costs 50, but makes the offer half as likely again.
    assert [item.key for item in bundle.new] == [NEWEST, NEW]
    assert (bundle.benefit, bundle.probability) == pytest.approx((6320 - 10, 12 / 15))


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from(["bundles", "bundles-full"]))
def test_reading_only_the_charts_top_gives_the_gross_bundle_of_all_articles(seed, name):
    provider, rng = (
        Provider(name, storage=3, articles=30, ranking="gross"),
        np.random.default_rng(seed),
    )
    for altruist in ("d0-a0", "d0-a1", "d1-a0", "d1-a1"):
        provider.store(altruist, *rng.choice(8, 3, replace=False).tolist())
    shares = dict(enumerate(np.sort(rng.dirichlet(np.full(30, 0.3)))[::-1].tolist()))
    strategy, altruist = provider.strategy, provider.topology.index["d0-a0"]
    own = strategy.directory.held[altruist]
    lacking, held = (strategy._items(altruist, keys, shares) for keys in (shares.keys() - own, own))
    refund = strategy._ordinary_cost(altruist, shares)
    expected = choose_bundle(lacking, held, 3, 40, refund, gross=True)
    assert strategy.choose(altruist, shares, 40) == expected


def test_a_paid_domain_lowers_each_saving_by_the_domains_own_downloads():
    provider = worked_case(domain_cost="paid")
    bundle = provider.strategy.choose(provider.topology.index["d0-a0"], SHARES, 30)
    assert [item.saving for item in bundle.new] == [(1999 + 1950) / 2, 49 / 2]
