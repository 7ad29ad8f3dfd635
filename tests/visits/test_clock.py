"""Dates of every kind lie on one clock, and what is not certain is refused."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest

from proxcse import landmark

DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
N = 120


def study():
    """The dose is at 10:00. A value is its visit's week, and 99 just after the first dose."""
    rng = np.random.default_rng(0)
    start = pd.Series(pd.Timestamp("2021-01-04 10:00") + rng.integers(400, size=N) * DAY)
    days = np.minimum(rng.integers(2, 600, N), 400)
    patients = pd.DataFrame({"id": range(N), "start": start, "died": days < 400})
    patients["end"] = start + days * DAY + 9 * HOUR
    visits = pd.concat(
        pd.DataFrame({"id": range(N), "date": start + since, "y": value})[since <= days * DAY]
        for value, since in ((0, -HOUR), (99, 4 * HOUR), (12, 84 * DAY), (24, 168 * DAY))
    )
    return visits.reset_index(drop=True), patients


VISITS, PATIENTS = study()
OPTIONS = {"id": "id", "time": "date", "start": "start", "followup": "end", "status": "died"}
OPTIONS |= {"at": 168, "window": 0, "outcome": "y", "baseline": ["y"]}


def read(visits=VISITS, patients=PATIENTS, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = landmark(visits, patients=patients, **OPTIONS | options)
    return table, {each.message.code for each in caught}


def is_right(visits=VISITS, patients=PATIENTS, **options):
    table, codes = read(visits, patients, **options)
    died = (PATIENTS["end"] - PATIENTS["start"] < 168 * DAY).to_numpy()
    expected = np.array([np.zeros(N), np.where(died, np.nan, 24), died]).T
    np.testing.assert_array_equal(table.astype(float), expected)
    return not codes


def in_zone(zone, shown_in):
    return lambda dates: dates.dt.tz_localize(zone).dt.tz_convert(shown_in)


FORMS = {
    "timestamps": lambda dates: dates,
    "text": lambda dates: dates.map(pd.Timestamp.isoformat),
    "objects": lambda dates: dates.astype(object),
    "arrow": lambda dates: dates.convert_dtypes(dtype_backend="pyarrow"),
    "categories": lambda dates: dates.astype("category"),
    "SAS": lambda dates: dates.dt.strftime("%d%b%Y:%H:%M:%S%z"),
    "JavaScript": lambda dates: dates.dt.strftime("%a %b %d %Y %H:%M:%S GMT%z"),
    "compact": lambda dates: dates.dt.strftime("%Y%m%dT%H%M%S%z"),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize(
    ("zone", "shown_in"), [("Asia/Tokyo", "UTC"), ("America/New_York", "America/New_York")]
)
def test_zones_count_in_every_type_of_column(form, zone, shown_in):
    visits = VISITS.assign(date=form(in_zone(zone, shown_in)(VISITS["date"])))
    local = {name: form(in_zone(zone, zone)(PATIENTS[name])) for name in ("start", "end")}
    assert is_right(visits, PATIENTS.assign(**local))


def test_polars_keeps_its_zone():
    polars = pytest.importorskip("polars")
    local = {name: PATIENTS[name].dt.tz_localize("Asia/Tokyo") for name in ("start", "end")}
    assert is_right(patients=polars.from_pandas(PATIENTS.assign(**local)))


def test_the_name_of_a_zone_is_refused_until_it_is_an_offset():
    text = PATIENTS["start"].astype(str) + " IST"
    with pytest.raises(ValueError, match="'start' holds .*IST.*its offset"):
        read(patients=PATIENTS.assign(start=text))
    assert is_right(patients=PATIENTS.assign(start=text.str.replace("IST", "+05:30")))


def test_a_dose_at_midnight_among_other_hours_is_a_time():
    def moved(table, *names):
        back = 10 * HOUR * (table["id"] < 5).astype(int)
        return table.assign(**{name: table[name] - back for name in names})

    assert is_right(moved(VISITS, "date"), moved(PATIENTS, "start", "end"))


def test_a_value_just_after_the_dose_is_no_baseline():
    sooner = (VISITS["y"] == 99).astype(int) * (4 * HOUR - pd.Timedelta(seconds=2))
    assert is_right(VISITS.assign(date=VISITS["date"] - sooner))


def test_utc_beside_a_clock_without_a_zone_is_named():
    visits = VISITS.assign(date=in_zone("Asia/Tokyo", "UTC")(VISITS["date"]))
    assert "UTC beside local time" in read(visits)[1]


def test_a_bare_date_erases_no_other_time_of_day():
    assert is_right(patients=PATIENTS.assign(end=PATIENTS["end"].dt.normalize()))
    # With a bare start, the first value of that day is the baseline.
    assert is_right(patients=PATIENTS.assign(start=PATIENTS["start"].dt.date))
    some = (VISITS["y"] != 99) & (VISITS["id"] % 3 == 0)
    text = VISITS["date"].astype(str)
    assert is_right(VISITS.assign(date=text.mask(some, text.str[:10])))


def test_a_visit_and_the_event_on_one_day_are_ordered_by_their_hours():
    patients = PATIENTS.assign(start=PATIENTS["start"].dt.date)
    dead = PATIENTS[PATIENTS["end"] - PATIENTS["start"] < 160 * DAY]
    for hours, codes in ((-1, set()), (1, {"rows after the event"})):
        last = pd.DataFrame({"id": dead["id"], "date": dead["end"] + hours * HOUR, "y": 5})
        assert read(pd.concat([VISITS, last]), patients)[1] == codes


def test_a_baseline_after_the_first_dose_is_named():
    table, codes = read(baseline_time=0.25)
    assert table["y_0"].eq(99).all()
    assert codes == {"baseline after the start"}


BARE = VISITS[VISITS["y"] != 99].assign(date=VISITS["date"].dt.normalize())
DATED = PATIENTS.assign(start=PATIENTS["start"].dt.normalize(), end=PATIENTS["end"].dt.normalize())


@pytest.mark.parametrize(
    "layout",
    ["%d%b%Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%Y/%m/%d", "%d%b%Y:%H:%M:%S", "%Y-%b-%d"],
)
def test_text_whose_order_is_certain(layout):
    assert is_right(BARE.assign(date=BARE["date"].dt.strftime(layout).str.upper()), DATED)


@pytest.mark.parametrize(
    "never", ["9999-12-31", "12/31/9999", "9999-99-99", datetime.date(9999, 12, 31)], ids=str
)
def test_an_open_end(never):
    ends = DATED["end"].dt.date.map(type(never) if isinstance(never, str) else lambda day: day)
    patients = DATED.assign(end=ends.where(DATED["died"], never))
    assert is_right(BARE, patients)
    assert is_right(BARE, patients, status="end")


def test_the_date_of_death_as_the_status():
    last_seen = DATED["start"] + DAY * np.where(DATED["died"], 0, 400)
    patients = DATED.assign(death=DATED["end"].where(DATED["died"]), end=last_seen)
    assert is_right(BARE, patients, status="death")
    table, _ = read(BARE, DATED.assign(death=pd.NaT), status="death")
    assert not table["event"].eq(1).any()


def test_follow_up_that_cannot_be_true_is_named():
    early = DATED.assign(end=DATED["end"].mask(DATED["id"] == 0, DATED["start"] - 9 * DAY))
    assert "follow-up before the start" in read(BARE, early)[1]
    days = (BARE["date"] - BARE["id"].map(DATED["start"])).dt.days
    assert is_right(BARE.assign(date=days), DATED)
    with pytest.raises(ValueError, match="in weeks.*Multiply the visits' times.* by 7"):
        read(BARE.assign(date=days / 7), DATED, at=24)


@pytest.mark.parametrize(
    "layout",
    [
        *("%d/%m/%Y", "%m-%d-%y", "%m/%d/%Y %H:%M", "%d%b%y", "%Y-%m-32"),
        *("%Y-%m", "%Y-%m-UN", "%Y-%m-00", "%Y-00-00", "UN%b%Y", "00%b%Y", "%b %Y", "%m/%Y", "%Y"),
    ],
)
def test_an_unclear_or_partial_date_is_refused(layout):
    ends = DATED["end"].astype(str).where(DATED["died"], DATED["end"].dt.strftime(layout))
    with pytest.raises(ValueError, match=r"'end' holds.*pandas\.to_datetime"):
        read(BARE, DATED.assign(end=ends))


@pytest.mark.parametrize(
    "written",
    [
        lambda dates: dates.dt.strftime("%d%b%y"),
        lambda dates: dates.dt.strftime("%Y%m%d").astype(int),
        lambda dates: (dates - pd.Timestamp("1960-01-01")).dt.days,
        lambda dates: (dates - pd.Timestamp("1970-01-01")).dt.total_seconds(),
    ],
    ids=["DATE7", "digits", "SAS", "Unix"],
)
def test_dates_are_not_taken_for_days_of_follow_up(written):
    with pytest.raises(ValueError, match=r"'end' holds.*pandas\.to_datetime"):
        read(BARE, DATED.assign(end=written(DATED["end"])))


@pytest.mark.parametrize("label", ["Week {}", "{} weeks", "Cycle {} Day 1"])
def test_no_time_is_guessed_for_a_label(label):
    with pytest.raises(ValueError, match=r"'date' holds .*data\['date'\]\.map"):
        read(BARE.assign(date=BARE["y"].map(label.format)), DATED)


def test_follow_up_is_one_value_for_each_patient():
    with pytest.raises(ValueError, match=r"one column, not \['start', 'end'\]"):
        read(BARE, DATED, followup=["start", "end"])
    with pytest.raises(ValueError, match="'end' changes within.*a row for each endpoint"):
        read(BARE, pd.concat([DATED, DATED.assign(end=DATED["start"])]))


@pytest.mark.parametrize("as_text", [str, "{:04}".format])
def test_ids_that_are_text_in_one_table(as_text):
    assert is_right(BARE.assign(id=BARE["id"].map(as_text)), DATED)
    table, _ = read(BARE, DATED.assign(id=DATED["id"].map(as_text)))
    assert table.rename(index=int).sort_index().equals(read(BARE, DATED)[0])


@pytest.mark.parametrize("status", ["died", "death"])
@pytest.mark.parametrize("form", [lambda dates: dates, lambda dates: dates.dt.normalize()])
def test_adams_study_days_meet_dates_on_the_right_day(form, status):
    days = np.resize([167, 168, 169, 400], N)
    start = PATIENTS["start"]
    patients = PATIENTS.assign(
        start=form(start), end=form(start + days * DAY - HOUR), died=days < 400
    )
    patients = patients.assign(death=patients["end"].where(days < 400), LSTDY=days + 1)
    visits = pd.concat(
        pd.DataFrame({"id": range(N), "date": start + since * DAY, "ADY": since + 1, "y": since})
        for since in (0, 165)
    ).assign(date=lambda table: table["date"].dt.normalize())
    numbered = {"time": "ADY", "at": 169, "baseline_time": 1}
    both = numbered | {"followup": "LSTDY", "start": "start" if status == "death" else None}
    for options in (numbered, both, {"followup": "LSTDY"}):
        table, codes = read(visits, patients, window=5, status=status, **options)
        assert not codes and table["event"].tolist() == (days <= 168).tolist()
