import pytest

from rampmesh.studies import due, signals


@pytest.mark.parametrize(("study", "plot"), [(signals, "grid_225.png"), (due, "bridges_example_gaps.png")])
def test_without_data_a_study_runs_its_own_case_and_says_what_it_skipped(tmp_path, study, plot):
    findings = study.reproduce(tmp_path, None, quick=True)
    assert "--data" in next(finding.note for finding in findings if finding.ours == "skipped")
    assert sum(finding.ours != "skipped" for finding in findings) >= 3
    assert (tmp_path / plot).is_file()
