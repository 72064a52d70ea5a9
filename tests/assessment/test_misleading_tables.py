"""Placeholders, dependent indices, unnamed columns, stepped quotas and the files of assessment programs."""

from pathlib import Path

import numpy as np
import pytest

import hpcsdp
from stock_support import TABLES
from support import error_of

FILES = TABLES / "misleading"
YEAR, CATCH, SURVEY = np.loadtxt(FILES / "stock.csv", delimiter=",", skiprows=1).T


def text(header, *columns, separator=","):
    rows = (
        ["" if c != c else c if isinstance(c, str) else f"{c:.6g}" for c in row] for row in zip(*columns, strict=True)
    )
    return "".join(separator.join(row) + "\n" for row in [header.split(","), *rows])


def read(content, *others, name="data.csv", **choices):
    Path(name).write_text(content)
    return hpcsdp.read_data([*others, name], **choices)


def noisy(values, sd, seed):
    return values * np.random.default_rng(seed).lognormal(0, sd, len(values))


def assert_is_the_stock(found):
    assert (found["year"], found["catch"]) == (YEAR.tolist(), CATCH.tolist())
    assert list(found["indices"].values()) == [SURVEY.tolist()]


PLAIN = text("year,catch,survey", YEAR, CATCH, SURVEY)
FLEETS = text("year,catch trawl,catch longline,survey,TAC", YEAR, 0.6 * CATCH, 0.4 * CATCH, SURVEY, CATCH + 500)
QUARTERS = text("year,quarter,catch", np.repeat(YEAR, 4), np.tile([1, 2, 3, 4], 30), noisy(np.repeat(CATCH, 4), 0.1, 1))
PLACEHOLDERS = {
    "a zero": PLAIN + "2021,0,\n",
    "a zero beside a survey": PLAIN + "2021,0.0,33.1\n",
    "two zeros beside surveys": PLAIN + "2021,0,33.1\n2022,0,35.2\n",
    "a template of zeros": PLAIN + "".join(f"{year},0,0\n" for year in range(2021, 2026)),
    "a token": PLAIN + "2021,0.001,\n",
    "a token index": PLAIN + "2021,,0.001\n",
    "nines for an index": PLAIN + "2021,,9999\n",
    "nines for a catch": PLAIN + "2021,999999,\n",
    "the first weeks": PLAIN + "2021,112,33.1\n",
    "a copied catch": PLAIN + "2021,3663,\n",
    "a copied row": PLAIN + "2021,3663,30.86\n2022,3663,30.86\n",
    "a copied index": PLAIN + "2021,,30.86\n",
    "one fleet": FLEETS + "2021,2100,0,,4000\n",
    "the quota": text("year,catch,survey,TAC", YEAR, CATCH, SURVEY, CATCH + 500) + "2021,4200,,4200\n",
    "a total of blanks": text(
        "year,trawl,net,total catch,survey", YEAR, CATCH - 900, YEAR - 1100, CATCH + YEAR - 2000, SURVEY
    )
    + "2021,,,0,\n",
    "one fleet of a total": text("year,trawl,net,catch,survey", YEAR, 0.6 * CATCH, 0.4 * CATCH, CATCH, SURVEY)
    + "2021,2100,0,2100,\n",
    "the newest year first": "year,catch,survey\n2021,0,\n" + "".join(PLAIN.splitlines(keepends=True)[:0:-1]),
    "a wide table": text(
        "year" + "".join(f",{y:.0f}" for y in [*YEAR, 2021]),
        ["catch", "survey"],
        *zip(CATCH, SURVEY, strict=True),
        [0, np.nan],
    ),
    "a long table": text(
        "year,series,value", [*YEAR, *YEAR, 2021], ["survey"] * 30 + ["catch"] * 31, [*SURVEY, *CATCH, 0]
    ),
    "the last quarters": QUARTERS
    + "2021,1,3500\n2021,2,3400\n2021,3,0\n2021,4,0\n\n"
    + text("year,survey", YEAR, SURVEY),
}
CLOSED = np.where(YEAR > 2015, 0, CATCH)
REAL_CATCHES = {
    "a closure": CLOSED,
    "a bycatch under a closure": np.where(YEAR > 2015, 20, CATCH),
    "a closure that ended": np.where((YEAR > 2016) & (YEAR < 2020), 0, CATCH),
    "a fishery held at its quota": np.repeat([5000, 7000, 6000, 4000, 3000, 3500], 5),
    "a cut by half": np.where(YEAR == 2020, 1800, CATCH),
}


def test_zeros_in_the_row_of_next_year_draw_a_warning():
    warnings = hpcsdp.read_data(FILES / "placeholder-year.csv")["warnings"]
    assert '"catch_north" in placeholder-year.csv falls from 2198 to 0 in 2021' in warnings[0]


@pytest.mark.parametrize("case", PLACEHOLDERS)
def test_a_placeholder_draws_a_warning(case):
    assert "placeholder" in "".join(read(PLACEHOLDERS[case])["warnings"])


@pytest.mark.parametrize("blank", ["", "NA", "-", "-999"])
def test_a_blank_row_for_next_year_changes_nothing(blank):
    assert_is_the_stock(found := read(FLEETS + f"2021,{blank},{blank},{blank},4000\n"))
    assert not found["warnings"]


@pytest.mark.parametrize("case", REAL_CATCHES)
def test_a_real_closure_or_quota_is_read_without_a_warning(case):
    found = read(text("year,catch,survey", YEAR, REAL_CATCHES[case], SURVEY))
    assert (found["catch"], found["warnings"]) == (REAL_CATCHES[case].tolist(), [])


def test_a_closure_with_no_surveys_is_still_read_as_zeros():
    found = hpcsdp.read_data({"year": YEAR, "catch": CLOSED, "survey": np.where(CLOSED, SURVEY, np.nan)})
    assert found["catch"] == CLOSED.tolist()
    assert "to 0 in 2016" in found["warnings"][0]


A, B, C = (noisy(SURVEY * size, 0.25, seed) for seed, size in enumerate([0.3, 0.4, 5]))
CV, SETS = 0.1 + YEAR % 7 / 50, 200 + YEAR * 37 % 101
DEPENDENT = {
    "Total,East": [C, A],
    "overall,north": [C, A],
    "index,unstd": [A, B],
    "cpue,arithmetic cpue": [A, B],
    "all areas,north": [C, A],
    "biomass total,biomass west": [C, A],
    "survey,survey north": [C, A],
    "total biomass,south": [C, A],
    "combined index,spring index,autumn index": [C, A, B],
    "males,females,both": [A, B, A + B],
    "GSA9,GSA10,Med": [A, B, np.sqrt(A * B)],
    "BTS,SNS,blend": [A, B, 0.7 * A + 0.3 * B],
    "kg,numbers": [A, noisy(3 * A, 0.02, 9)],
    "standardized,nominal": [A, B],
    "index,nominal cpue": [A, B],
    "cpue glm,cpue raw": [A, B],
    "index 2019,index 2021": [A, B],
    "est,cv,observed raw": [A, CV, B],
    "fit,n_obs": [A, SETS],
    "fit,sample size": [A, SETS],
    "fit,cv,Hols": [A, CV, SETS],
}
INDEPENDENT = {
    "north,south": [A, B],
    "IBTS Q1,IBTS Q3,BTS": [A, B, np.rint(C)],
    "survey,standardised cpue": [A, B],
    "total biomass,cpue": [C, A],
    "nominal cpue trawl,nominal cpue longline": [A, B],
    "trawl survey total,longline survey total": [C, A],
    "cpue,cpue longline": [C, A],
    "JPN,JPN cv,USA": [A, CV, B],
    "survey old,survey new": [np.where(YEAR < 2008, A, np.nan), np.where(YEAR > 2005, B, np.nan)],
}


@pytest.mark.parametrize(("name", "index"), [("survey.csv", "total"), ("combined-index.csv", "response")])
def test_a_total_with_its_part_and_an_index_with_its_nominal_values_are_asked_about(name, index):
    paths = [FILES / "catch.csv", FILES / name]
    assert "Name each index with --index" in error_of("fit", *paths, "--dry-run")
    found = hpcsdp.read_data(paths, index=index)
    assert list(found["indices"]) == [index]
    assert any(found["standard_errors"][index])


@pytest.mark.parametrize("name", ["survey.csv", "other.csv"])
@pytest.mark.parametrize("header", DEPENDENT)
def test_indices_from_the_same_data_are_asked_about(header, name):
    with pytest.raises(hpcsdp.InputError, match="Name each index with"):
        read(text(f"year,{header}", YEAR, *DEPENDENT[header]), FILES / "catch.csv", name=name)


def test_a_total_in_a_long_table_or_another_file_is_asked_about():
    with pytest.raises(hpcsdp.InputError, match="independent"):
        read(text("year,area,biomass", [*YEAR, *YEAR], ["Total"] * 30 + ["East"] * 30, [*C, *A]), FILES / "catch.csv")
    with pytest.raises(hpcsdp.InputError, match="independent"):
        read(text("year,total survey", YEAR, C), FILES / "stock.csv")


def test_a_frame_with_a_total_and_its_part_draws_a_warning():
    found = hpcsdp.read_data({"year": YEAR, "catch": CATCH, "survey total": C, "survey east": A})
    assert '"survey total" may repeat another index' in found["warnings"][0]


@pytest.mark.parametrize("header", INDEPENDENT)
def test_independent_indices_are_read(header):
    found = read(text(f"year,{header}", YEAR, *INDEPENDENT[header]), FILES / "catch.csv", name="survey.csv")
    assert list(found["indices"]) == [name for name in header.split(",") if "cv" not in name]


def test_independent_indices_of_any_length_and_precision_are_read():
    for seed in range(100):
        years, sd = 10 + seed % 21, 0.08 + 0.05 * (seed % 5)
        indices = {f"index{n}": noisy(SURVEY[:years], sd, [seed, n]) for n in range(2 + seed % 3)}
        assert not hpcsdp.read_data({"year": YEAR[:years], "catch": CATCH[:years]} | indices)["warnings"]


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("header", ["year,catch,survey,", "year,catch,survey"])
@pytest.mark.parametrize("extra", [[1 + CV], [SETS], [SETS, 1 + CV]], ids=["decimals", "counts", "two"])
def test_a_last_column_with_no_name_is_left_out(separator, header, extra):
    assert_is_the_stock(found := read(text(header, YEAR, CATCH, SURVEY, *extra, separator=separator)))
    assert ("Is a name missing" in "".join(found["warnings"])) == header.endswith("survey")


def test_a_last_column_with_no_name_and_few_values_is_left_out():
    assert_is_the_stock(hpcsdp.read_data(FILES / "unnamed-last-column.csv"))
    assert_is_the_stock(read(text("year,catch,survey,", YEAR, CATCH, SURVEY, np.where(YEAR > 2017, 7.5, np.nan))))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.replace("2336", "2,336"),
        PLAIN.replace("2336", "2,336").replace("survey", "survey,"),
        PLAIN.replace("2336", ",2336").replace("survey", "survey,"),
        PLAIN.replace(".", ","),
        text("year,catch,survey", YEAR, [f"{catch:,.0f}" for catch in CATCH], SURVEY),
        text("year,catch,survey,", YEAR, CATCH, SURVEY, 1 + CV).replace("2336", "2,336"),
    ],
    ids=["one row", "a padded header", "a shifted row", "decimals", "thousands", "beside an unnamed column"],
)
def test_a_stray_comma_is_still_refused(content):
    with pytest.raises(hpcsdp.InputError, match=r"row 2 .*comma in a number"):
        read(content)


@pytest.mark.parametrize(
    "name", ["TAC", "Agreed TAC (t)", "trawl quota", "ACL", "catch limit", "Total allowable catch", "price"]
)
@pytest.mark.parametrize("levels", [[9000, 9500, 9200], [9120, 9475, 9333], [3, 2, 4], ["none set", 9000, 9500]])
def test_a_quota_that_changes_in_steps_is_no_label(name, levels):
    quota = [level for level in levels for _ in range(10)]
    assert_is_the_stock(found := read(text(f"year,catch,survey,{name}", YEAR, CATCH, SURVEY, quota)))
    assert not found["warnings"]
    assert not any(found["catch_errors"])


def test_round_amounts_are_labels_only_under_the_name_of_a_survey():
    assert_is_the_stock(found := hpcsdp.read_data(FILES / "stepped-quota.csv"))
    assert not found["warnings"]
    columns = YEAR, CATCH, SURVEY, np.repeat([9000, 7500, 6000], 10)
    assert not read(text("year,catch,survey,Kvote", *columns), index="survey")["warnings"]
    with pytest.raises(hpcsdp.InputError, match=r'"gear" in data.csv changes along'):
        read(text("year,catch,survey,gear", *columns), index="survey")


LOWESTOFT, SYNTHESIS = (FILES / "lowestoft/cn.dat").read_text(), (FILES / "synthesis.dat").read_text()
VECTORS = "".join(f"# {name}\n{' '.join(map(str, row))}\n" for name, row in [("catch", CATCH), ("index", SURVEY)])
PROGRAMS = [
    *(("Lowestoft", path.read_text()) for path in sorted((FILES / "lowestoft").iterdir())),
    ("Lowestoft", LOWESTOFT.replace(" ", ",").replace("\n", ",,\r\n")),
    ("Lowestoft", LOWESTOFT.replace(" ", "\t").replace("Invented", "Year catch index")),
    ("Lowestoft", LOWESTOFT.replace("2020\n1 4\n1\n", "2020  # years\n\n1 4  # ages\n1  # a matrix\n")),
    ("Lowestoft", "Cod, index file\n1\nla.dat\ncn.dat\ncw.dat\nsw.dat\n"),
    ("Stock Synthesis", SYNTHESIS),
    ("Stock Synthesis", SYNTHESIS.replace(" ", ",")),
    ("Stock Synthesis", SYNTHESIS[SYNTHESIS.index("#_yr") :]),
    ("Stock Synthesis", "#V3.30.21.00;_safe;_compile_date\nKeyWords_of_tables\nDEFINITIONS\n"),
    ("Stock Synthesis", "1991 #_styr\n2020 #_endyr\n1 #_Ngenders\n2336 1991 1\n3251 1992 1\n"),
    ("AD Model Builder", "# first year\n1991\n# number of years\n30\n" + VECTORS),
    ("AD Model Builder", "1991 # styr\n2020 # endyr\n" + VECTORS),
    ("AD Model Builder", "# ASAP VERSION 3.0\n# Number of Years\n30\n# First Year\n1991\n" + VECTORS),
    ("SAM", "# Configuration saved\n$minAge\n# The minimum age\n 1\n$maxAge\n 6\n"),
    ("ASPIC", 'FIT  ## Run type\n"Cod"\nLOGISTIC YLD SSE\n2\n1991 104.84 2336\n1992 94.89 3251\n'),
    ("CASAL", "@initialization\nB0 100000\n@fishery trawl\nyears 1991 1992\ncatches 2336 3251\n"),
]


@pytest.mark.parametrize(("program", "content"), PROGRAMS, ids=[program for program, _ in PROGRAMS])
@pytest.mark.parametrize("others", [[], [FILES / "catch.csv"]], ids=["alone", "with a catch"])
def test_the_file_of_an_assessment_program_is_named(program, content, others):
    with pytest.raises(hpcsdp.InputError, match=f"data.csv looks like a file in {program}.* as a CSV table"):
        read(content, *others)


def test_cells_can_still_be_taken_from_such_a_file():
    cells = [{"year": "A15:A44", "catch": "D15:D44"}, {"year": "A49:A78", "survey": "D49:D78"}]
    assert_is_the_stock(hpcsdp.read_data(FILES / "synthesis.dat", cells=cells))


def test_a_table_that_only_mentions_a_program_keeps_its_own_messages():
    preamble = "# From the Stock Synthesis run, in Lowestoft\n# first year\n1991\n# years\n30\n"
    assert_is_the_stock(found := read(preamble + PLAIN))
    assert not found["warnings"]
    with pytest.raises(hpcsdp.InputError, match="cannot be negative"):
        read(preamble + PLAIN.replace("2336", "-2336"))
