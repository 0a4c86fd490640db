from rampmesh.studies.routing import reproduce


def test_the_quick_study_finds_the_published_figures(tmp_path):
    ours = {finding.quantity: finding.ours for finding in reproduce(tmp_path, None, quick=True)}
    assert ours["PDE: optimal (α1, α2)"] == ours["ODE: optimal (α1, α2)"] == "(0.5000, 0.0000)"
    assert ours["PDE, M3 = 0.5: a jam on road 1"] == "α1 ≤ 0.46 or α1 > 0.90"
    assert ours["eq. 1.3.28: best on a grid"] == "(0.5, 0)"
    assert ours["first β for 61 roads"].startswith("1166604.")
    errors = [float(text.split("error ")[1]) for text in ours.values() if "; error " in text]
    assert len(errors) == 10
    assert max(errors) < 1e-3
    assert len(list(tmp_path.glob("*.png"))) == 6
