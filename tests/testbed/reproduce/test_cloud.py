import polars as pl

from testbed.reproduce.study import reproduce


def test_the_quick_reproduction_judges_every_claim_and_draws_its_figures(tmp_path, monkeypatch):
    monkeypatch.setenv("CDNBED_LOCKS", str(tmp_path))
    out = tmp_path / "out"
    claims = {c.claim: c for c in reproduce("cloud", out, quick=True, seeds=1, workers=1).claims}
    assert len(claims) == 18
    assert claims["L at β = 0.06 over L at 0.02"].holds
    assert claims["Error in utilisation, K = 500, origin Frankfurt"].ours.mean < 1
    assert len(list(out.glob("figures/*.svg"))) == 4
    instances = pl.read_csv(out / "tables/instances.csv")
    assert instances["ratio"].min() >= 1 - 1e-12
    assert instances["optimum"].n_unique() == 10
    assert pl.read_csv(out / "tables/online.csv")["over the optimum (%)"].min() >= -1e-6
