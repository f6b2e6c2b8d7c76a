"""The published worked examples, and SciPy as a peer, through the command."""

import json
import math

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

from models.errors import HazmonError
from monitor.cli.stats import app
from tests.support import hazmon

approx = pytest.approx

REPAIRS = "hours\n0.3\n1.4\n0.5\n4.4\n0.2\n0.5\n3.1\n0.4\n0.3\n"
PASSED, FAILED = [61, 67, 59, 72, 70, 64], [55, 49, 62, 58]
EXPERTS = "expert,weight,probability,load\n" + "".join(
    f"e{n},5,{p},{math.exp(2 + 0.5 * stats.norm.ppf(p))}\n" for n in range(4) for p in (0.1, 0.5, 0.9)
)


@pytest.fixture
def run(tmp_path):
    """The command in this process, which saves a second of imports for each case."""

    def invoke(command, records=None):
        name, *flags = command.split()
        if records is not None:
            (tmp_path / "records.csv").write_text(records)
            flags.insert(0, str(tmp_path / "records.csv"))
        done = CliRunner().invoke(app, [name, *flags, "--json"], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout) | {"notes": done.stderr}

    return invoke


def test_23_failures_in_82400_hours_give_the_published_mtbf(run):
    fleet = "unit,hours,failures\nA,40000,11\nB,30000,12\nC,12400,0\n"
    assert run("rate", fleet)["mtbf"] == approx(3582.6, abs=0.05)
    assert run("rate", fleet + "Total,82400,23\n")["failures"] == 23
    assert run("mtbf --failures 23 --time 82400")["mtbf"] == approx(3582.6, abs=0.05)


def test_a_record_ended_at_a_failure_gives_the_published_limits(run):
    for found in (
        run("rate", "hours\n" + "150\n250\n" * 5),
        run("rate --failures 10 --time 2000 --ended failure"),
    ):
        assert (found["rate_lower"], found["rate_upper"]) == approx((2.7127e-3, 7.8526e-3), abs=5e-8)
        assert found["mtbf_lower"] == approx(1 / 7.8526e-3, rel=1e-5)


def test_a_record_ended_at_a_set_time_has_two_more_degrees_of_freedom(run):
    found = run("rate --failures 10 --time 2000 --confidence 0.95")
    assert found["rate_upper"] == approx(stats.chi2.ppf(0.975, 22) / 4000, rel=1e-10)
    assert found["rate_lower"] == approx(stats.chi2.ppf(0.025, 20) / 4000, rel=1e-10)


def test_no_failures_still_give_an_upper_limit(run):
    found = run("rate", "hours,status\n600,running\n400,S\n")
    assert (found["rate"], found["rate_lower"], found["mtbf"]) == (0, 0, None)
    assert found["rate_upper"] == approx(-math.log(0.05) / 1000, rel=1e-10)


def test_a_mean_gets_students_limits(run):
    found = run("mean", "date,Crew,Minutes\n" + "".join(f"2026-01-05,a,{x}\n" for x in PASSED))
    assert (found["mean_lower"], found["mean_upper"]) == approx(
        stats.ttest_1samp(PASSED, 0).confidence_interval(0.9), rel=1e-10
    )


def test_the_published_weibull_law_gives_its_reliability_hazard_and_mean(run):
    found = run("weibull --lambda0 1e-6 --shape 1.5 --at 1000")
    assert found["at"][0]["reliability"] == approx(0.968872, abs=5e-7)
    assert found["at"][0]["hazard"] == approx(4.7434e-5, abs=5e-10)
    assert found["mean"] == approx(9027.45, abs=0.005)


@pytest.mark.parametrize("marking", ["failed", "censored"])
def test_a_weibull_fit_with_survivors_agrees_with_scipy(run, marking):
    lives = 1000 * np.random.default_rng(1).weibull(2.2, 60)
    rows = "".join(f"{min(x, 1100)},{int((x < 1100) == (marking == 'failed'))}\n" for x in lives)
    found = run("weibull", f"hours,{marking}\n{rows}")
    peer = stats.CensoredData.right_censored(np.minimum(lives, 1100), lives >= 1100)
    shape, _, scale = stats.weibull_min.fit(peer, floc=0)
    assert (found["shape"], found["scale"]) == approx((shape, scale), rel=1e-4)


def test_the_published_repair_times_give_their_lognormal_law(tmp_path):
    (tmp_path / "repairs.csv").write_text(REPAIRS)
    found = json.loads(hazmon("stats", "lognormal", tmp_path / "repairs.csv", "--at", 2, "--json").stdout)
    assert (found["log10_mean"], found["log10_sd"]) == approx((-0.16264, 0.47614), abs=5e-6)
    assert found["at"] == [{"time": 2, "probability": approx(0.83492, abs=5e-6)}]


def test_people_get_a_table_and_records_may_be_piped():
    shown = hazmon("stats", "lognormal", "-", "--at", 2, input=REPAIRS).stdout
    assert "log10 sd" in shown
    assert "0.83492" in shown


def test_a_spreadsheets_semicolons_commas_and_gaps_give_the_same_law(run):
    rows = "".join(f"job;{hours.replace('.', ',')}\r\n" for hours in REPAIRS.split()[1:])
    found = run("lognormal", f"\ufeffJob;Repair time\r\n{rows}late;\r\n")
    assert found["log10_mean"] == approx(-0.16264, abs=5e-6)
    assert "empty cell: 1, the first on line 11" in found["notes"]


def test_a_mix_of_site_and_generic_data_gives_the_published_band(run):
    found = run("handbook", "part,rate,source\npump,50,site\nvalve,90,generic\n")
    assert found["factor_lower"] == approx(0.1714, abs=5e-5)
    assert found["factor_upper"] == approx(6.393, abs=5e-4)


def test_a_quoted_range_counts_as_its_geometric_mean_times_its_factors(run):
    found = run(
        "handbook", "part,low,high,count,environment,quality,source,duty\nrelay,1,100,3,2,1.5,Industry,9\n"
    )
    assert (found["rate"], found["rate_lower"], found["rate_upper"]) == approx((90, 18, 450))
    assert "not used: 'duty'" in found["notes"]


@pytest.mark.parametrize(
    "records",
    [
        "result,points\n"
        + "".join(f"passed,{x}\n" for x in PASSED)
        + "".join(f"failed,{x}\n" for x in FAILED),
        "passed,failed\n" + "".join(f"{a},{b}\n" for a, b in zip(PASSED, [*FAILED, "", ""], strict=True)),
        "group,n,mean,s.d.\n"
        + "".join(
            f"{g},{len(x)},{np.mean(x)},{np.std(x, ddof=1)}\n"
            for g, x in (("passed", PASSED), ("failed", FAILED))
        ),
    ],
    ids=["a row a score", "a column a cohort", "summaries"],
)
def test_two_cohorts_compare_as_in_scipy_however_they_are_written(run, records):
    found = run("compare", records)
    assert [cohort["name"] for cohort in found["cohorts"]] == ["passed", "failed"]
    for ours, pooled in (found, True), (found["welch"], False):
        peer = stats.ttest_ind(PASSED, FAILED, equal_var=pooled)
        assert (ours["t"], ours["p_value"], ours["df"]) == approx(
            (peer.statistic, peer.pvalue, peer.df), rel=1e-9
        )
        assert ours["difference_lower"] == approx(peer.confidence_interval(0.9).low, rel=1e-9)


def test_cohorts_may_be_given_as_flags(run):
    peer = stats.ttest_ind_from_stats(61.5, 8.2, 24, 55, 9, 12)
    assert run("compare --first 24,61.5,8.2 --second 12,55,9")["p_value"] == approx(peer.pvalue, rel=1e-9)


def test_with_two_doses_each_link_reproduces_both_shares(run):
    rows = "0,hurt\n" * 2 + "0,well\n" * 8 + "1,hurt\n" * 7 + "1,well\n" * 3
    found = run("binary --outcome result --positive hurt", f"dose,result\n{rows}")
    likelihood = sum(k * math.log(k / 10) for k in (2, 8, 7, 3))
    for link, law in ("logit", stats.logistic), ("probit", stats.norm), ("cauchy", stats.cauchy):
        intercept, slope = (term["estimate"] for term in found["models"][link]["coefficients"])
        assert law.cdf([intercept, intercept + slope]) == approx([0.2, 0.7], rel=1e-6)
        assert found["models"][link]["aic"] == approx(4 - 2 * likelihood, rel=1e-9)
    log_odds_error = math.sqrt(1 / 2 + 1 / 8 + 1 / 7 + 1 / 3)
    assert found["models"]["logit"]["coefficients"][1]["standard_error"] == approx(log_odds_error, rel=1e-6)


def test_experts_who_agree_give_their_curve_and_its_risk(run):
    found = run("fragility --load lognormal:mu=1.5,sigma=0.3 --at 7.38905609893065", EXPERTS)
    assert (found["theta"], found["omega"], found["theta_sd"]) == approx((2, 0.5, math.sqrt(0.177 / 60)))
    assert found["r0"] == approx(stats.norm.cdf(-0.5 / math.hypot(0.5, 0.3)), rel=1e-9)
    assert (found["at"][0]["probability"], found["verdict"]) == (approx(0.5), "usable")


def test_far_in_the_tail_the_same_experts_are_too_vague(run):
    assert run("fragility --load lognormal:-0.5,0.3", EXPERTS)["verdict"] == "too vague"


def test_observed_loads_stand_for_a_density(run, tmp_path):
    (tmp_path / "loads.csv").write_text(f"kN\n0\n{math.exp(2)}\n{math.exp(2)}\n{math.exp(2.5)}\n")
    found = run(f"fragility --loads {tmp_path / 'loads.csv'}", EXPERTS)
    assert found["r0"] == approx((0 + 0.5 + 0.5 + stats.norm.cdf(1)) / 4)


@pytest.mark.parametrize(
    ("command", "records", "message"),
    [
        ("rate", None, "either a file of records, or --failures and --time"),
        ("rate --time 5", REPAIRS, "either a file of records"),
        ("rate --failures 0 --time 5 --ended failure", None, "cannot have ended at one"),
        ("rate --failures 1 --time nan", None, "must be above 0"),
        ("rate --confidence 90", REPAIRS, "between 0 and 1"),
        ("rate", "hours,failures\n5,1\n6,1.5\n", r"records.csv:3: 'failures' must be a whole number"),
        ("mean", "a,b\n1,2\n3,4\n", "Name it with --column"),
        ("mean --column hour", REPAIRS, "Did you mean 'hours'"),
        ("mean", "x\n1\n2\nthree\n4\n", "records.csv:4"),
        ("mean", "x\n1\n", "at least 2 values"),
        ("lognormal", "hours\n1\n0\n", "records.csv:3: 'hours' must be above 0"),
        ("lognormal", "hours\n0.1\n0.1\n0.1\n", "all equal"),
        ("weibull", "hours\n5\n5\n5\n", "too nearly equal"),
        ("weibull --shape 2 --scale 1 --lambda0 1", None, "not both"),
        ("handbook", "part,low,high\nrelay,5,1\n", "records.csv:2: a part needs a rate"),
        ("handbook", "part,rate,source\nrelay,5,generik\n", "Did you mean generic"),
        ("compare", "group,score\na,1\nb,2\nc,3\n", "2 cohorts are needed, and it has 3"),
        ("compare --first 5,1,0 --second 5,2,0", None, "Neither cohort has any spread"),
        ("binary", "x,outcome\n1,0\n2,0\n3,1\n4,1\n", "split the two outcomes perfectly"),
        ("binary", "x,outcome\n1,0\n2,0\n2,1\n4,1\n", "split the two outcomes perfectly"),
        ("binary", "x,z,outcome\n1,2,0\n2,4,1\n3,6,0\n", "follows from the others"),
        ("binary", "x,outcome\n1,hurt\n2,well\n", "records.csv:2: .* --positive"),
        ("fragility", "probability,load\n10,5\n90,7\n", "records.csv:2: 'probability' must be between"),
        ("fragility", "probability,load\n0.1,7\n0.9,5\n", "do not rise"),
        ("fragility", "w,p,load\n1e-20,0.1,5\n100,0.9,7\n", "all the weight is on one"),
        ("fragility --load normal:3", EXPERTS, "normal:mean=NUMBER,sd=NUMBER"),
    ],
)
def test_records_that_cannot_give_an_estimate_are_refused_with_the_cause(run, command, records, message):
    with pytest.raises(HazmonError, match=message):
        run(command, records)
