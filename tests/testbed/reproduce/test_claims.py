import json

import pytest

from testbed import RunError
from testbed.reproduce import claims
from testbed.reproduce.claims import Reading
from testbed.reproduce.study import Study


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path)


@pytest.mark.parametrize(
    ("rule", "holds"),
    [
        (claims.above(0), False),
        (claims.above(-1), True),
        (claims.below(4), False),
        (claims.below(5), True),
        (claims.near(2.2, 0.1), True),
        (claims.near(2.3, 0.1), False),
        (claims.near(1.8, 0.1), False),
        (claims.between(2.1, 3), False),
        (claims.between(1, 1.9), False),
        (claims.between(2, 2), True),
        (claims.at_least(2), True),
        (claims.at_least(2.1), False),
        (claims.at_most(2), True),
        (claims.at_most(1.9), False),
    ],
)
def test_rules_judge_the_mean_or_the_whole_interval(study, rule, holds):
    # The mean is 2, and the interval -0.48 to 4.48.
    assert study.claim("x", 2, [1, 2, 3], rule).holds is holds


@pytest.mark.parametrize(
    ("paper", "no_effect", "inside", "outside"),
    [
        (40, 0, (30, 50), (29.9, 50.1, -40)),
        (0.56, 1, (0.45, 0.67), (0, 0.44, 0.68)),
        (2, 1, (1.75, 2.25), (1.7, 2.3)),
        (-8, 0, (-10, -6), (-10.1, -5.9, 8)),
    ],
)
def test_a_figure_fails_on_both_sides(study, paper, no_effect, inside, outside):
    rule = claims.about(paper, no_effect)
    assert all(study.claim("x", paper, ours, rule).holds for ours in inside)
    assert not any(study.claim("x", paper, ours, rule).holds for ours in outside)


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        (40, "holds"),
        (20, "fails"),
        ({"a": 38, "b": [41, 43]}, "holds"),
        ({"a": 38, "b": 20}, "depends"),
        ({"a": 20, "b": 38}, "depends"),
        ({"a": 20, "b": 60}, "fails"),
    ],
)
def test_the_verdict_takes_every_reading_into_account(study, values, verdict):
    row = study.claim("gain", 40, values, claims.about(40)).as_json()
    assert (row["verdict"], row["holds"]) == (verdict, verdict == "holds")


def test_readings_are_saved_and_shown_with_their_figures(study, tmp_path):
    values = {Reading("printed"): [22, 24], Reading("mended", after_the_fact=True): 38}
    claim = study.claim("gain", 40, values, claims.about(40), "%")
    study.save("A paper", "cdnbed reproduce it")
    (row,) = json.loads((tmp_path / "claims.json").read_text())
    assert (row["ours"], row["seeds"], row["rule"]) == (23, 2, "mean from 30 to 50")
    assert [
        (r["reading"], r["ours"], r["holds"], r["after_the_fact"]) for r in row["readings"]
    ] == [
        ("printed", 23, False, False),
        ("mended", 38, True, True),
    ]
    assert claim.as_rows() == [
        ["gain", "40%", "", "", "depends"],
        ["- printed", "", "23%", "10.29 to 35.71", "no"],
        ["- mended (found after the fact)", "", "38%", "-", "yes"],
    ]
    assert "mended (found after the fact)" in (tmp_path / "report.html").read_text()


def test_calibrated_rows_and_our_own_leave_the_tally(study):
    for values in (40, 41, 0, {"a": 40, "b": 0}):
        study.claim("gain", 40, values, claims.about(40))
    fitted = study.claim("baseline", 40, 40, claims.about(40), calibrated=True)
    study.finding("ours", 40)
    assert (fitted.verdict, fitted.holds, len(study.claims)) == ("calibrated", False, 5)
    assert study.verdict == (
        "2 of 4 claims hold. 1 depends on the reading, and 1 fails. "
        "Not counted: 1 on which the workload was calibrated."
    )


@pytest.mark.parametrize("values", [[1, float("nan")], [], {}, {"a": 1, "b": [float("inf")]}])
def test_a_claim_without_figures_is_an_error_and_no_verdict(study, values):
    with pytest.raises(RunError, match="cannot be judged"):
        study.claim("x", 2, values, claims.at_most(3))
