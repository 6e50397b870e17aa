import json
import pickle

import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from pytest import approx

from ebaudit import InputError
from ebaudit.changepoint import binomial, court_case
from ebaudit.cli import main


def settled(**options):
    data = court_case("settled")
    return binomial("female_hires", "hires", 0.0343, periods="year", data=data, **options)


def lines(result, **options):
    ax = result.plot(ax=Figure().subplots(), **options)
    return {line.get_label(): line for line in ax.lines}


@pytest.mark.parametrize(
    ("charge", "position"),
    [("May 1994", 3 + 135.5 / 365), ("1994-01-01", 3 + 0.5 / 365), (1994, 3.5), ("2001-05-01", 6)],
)
def test_the_chart_marks_the_charge_and_the_change(charge, position):
    drawn = lines(settled(charge=charge))
    assert drawn[f"Charge: {charge}"].get_xdata()[0] == approx(position)
    assert drawn["Estimated change: after 1994"].get_xdata()[0] == 4
    assert drawn["_child0"].get_ydata()[[0, 4]] == approx([0, 2 - 799 * 0.0343])


@pytest.mark.parametrize("kind", [str, pd.Timestamp])
def test_a_charge_on_the_day_that_names_a_period_is_marked_on_that_day(kind):
    months = [kind(f"2020-0{month}-01") for month in (3, 4, 5)]
    result = binomial([0, 1, 5], [10] * 3, 0.5, periods=months, charge=months[1])
    assert lines(result)["Charge: 2020-04-01"].get_xdata()[0] == approx(1 + 0.5 / 30)


def test_no_legend_covers_the_chart():
    where = {"periods": [2020, 2021] * 2, "strata": list("aabb"), "charge": 2020}
    figure = Figure(layout="constrained")
    ax = binomial([0, 5, 1, 6], [10] * 4, 0.5, **where).plot(by_stratum=True, ax=figure.subplots())
    figure.draw_without_rendering()
    boxes = [legend.get_window_extent().padded(-1) for legend in ax.findobj(Legend)]
    assert len(boxes) == 2
    assert not any(box.overlaps(ax.bbox) for box in boxes)
    assert all(figure.bbox.contains(*box.max) for box in boxes)


def test_a_lowest_share_above_the_one_given_is_not_called_a_finding():
    assert "ST1 is significant" in str(settled())
    assert "ST1 would be significant" in str(binomial([5, 5], [10, 10], 0.5))


def test_the_chart_by_stratum_names_the_lowest_strata():
    strata = list(range(13))
    result = binomial(strata, [20] * 13, 0.5, periods=[2020] * 13, strata=strata)
    drawn = lines(result, by_stratum=True)
    assert {*map(str, range(10)), "3 more", "All strata"} <= drawn.keys()
    assert drawn["2"].get_ydata().tolist() == [0, -8]
    with pytest.raises(InputError, match="no strata"):
        settled().plot(by_stratum=True)


def test_a_result_survives_pickling_and_cannot_be_changed():
    result = settled()
    result.p_values["ST1"] = 1
    table = result.by_period()
    table["cusum"] = 0
    assert str(pickle.loads(pickle.dumps(result))) == str(settled())
    assert "7.65e-08" in result.to_latex()


@pytest.fixture
def run(capsys):
    def command(*words):
        with pytest.raises(SystemExit) as stop:
            main(["changepoint", *map(str, words)])
        return stop.value.code, *capsys.readouterr()

    return command


def test_the_command_reads_a_file_in_any_order(run, tmp_path):
    court_case("settled").assign(pool=0.0343)[::-1].to_csv(tmp_path / "hires.csv", index=False)
    words = [tmp_path / "hires.csv", "--minority", "female_hires", "--total", "hires"]
    for share in (".0343", "3.43%", "pool"):
        code, out, _ = run(*words, "--periods", "year", "--share", share, "--format", "json")
        document = json.loads(out)
        assert (code, document["details"]["change_after"]) == (0, 1994)
        assert pd.DataFrame(document["table"]).p_value[0] == approx(7.648e-8, rel=1e-3, abs=0)


def test_the_command_writes_a_report_with_both_charts(run, tmp_path):
    code, out, _ = run("--case", "valentino", "--report", tmp_path / "report.html")
    assert code == 0 and "after 1975-1976" in out
    assert "CUSUM by stratum" in (tmp_path / "report.html").read_text()


def test_a_share_turns_a_bundled_case_to_the_binomial_model(run):
    assert "Hypergeometric" in run("--case", "joes_stone_crab")[1]
    assert "1.70e-13" in run("--case", "joes_stone_crab", "--share", ".319")[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "either a FILE"),
        (["--case", "settled", "--minority-applicants", "hires"], "either --share"),
        (["--case", "settled", "--total", "hire"], "Did you mean 'hires'"),
        (["--case", "settled", "--share", "3.43"], "Write 3.43% as"),
        (["--case", "settled", "--share", "0,03"], "neither a column nor a number"),
    ],
)
def test_the_command_refuses_bad_input(run, words, message):
    code, out, error = run(*words)
    assert (code, out) == (2, "") and message in error
