import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from controller.strategies.tiers.ring import owners

IDS = [f"video-{number}" for number in range(4000)]


@given(st.lists(st.text(max_size=8), min_size=2, max_size=12, unique=True), st.data())
def test_a_new_index_server_takes_its_share_of_the_ids_and_no_other_id_moves(servers, data):
    new = data.draw(st.sampled_from(servers))
    old = [server for server in servers if server != new]
    before, after = (np.array(names, object)[owners(IDS, names)] for names in (old, servers))
    assert set(after[before != after]) == {new}
    assert 0.7 < (before != after).mean() * len(servers) < 1.3


def test_an_id_has_the_same_server_whatever_the_other_ids():
    servers = ["a", "b", "c"]
    assert owners(IDS[::-7], servers).tolist() == owners(IDS, servers)[::-7].tolist()
