import pytest

from tests.reading.support import MONTHLY_DATES, SPELLINGS, read_rows


@pytest.mark.parametrize("kind", SPELLINGS)
@pytest.mark.parametrize(
    ("start", "end", "first", "last"),
    [("2000", 2000, 12, 23), ("2000-03", "2000-Q2", 14, 17), ("622", "1999-02-28", 0, 1)],
)
def test_start_and_end_are_inclusive_for_every_kind_of_date(kind, start, end, first, last):
    y = read_rows(SPELLINGS[kind], start=start, end=end)
    assert y.tolist() == [position + 0.5 for position in range(first, last + 1)]
    assert "notes" not in y.attrs


def test_start_and_end_among_years_and_row_numbers():
    assert read_rows(range(622, 630), name="year", start="623", end="625-03").index.tolist() == [
        623,
        624,
        625,
    ]
    assert read_rows(range(1, 9), name="t", start="7").index.tolist() == [7, 8]
    with pytest.raises(ValueError, match="numbered 1 to 8"):
        read_rows(range(1, 9), name="t", start="2000-03")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2005"}, "runs from 1999-01 to 2001-12"),
        ({"end": "soon"}, "--end .* must be a date"),
        ({"start": "01/02/2000"}, "--start .* must be a date"),
        ({"transform": "exp"}, "--transform .* must be one of"),
        ({"where": {"date": "x"}}, "no row where 'date' is 'x'"),
        ({"where": "a=b"}, "must be a dict"),
        ({"sheet": "a"}, "not a workbook"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        read_rows(MONTHLY_DATES, **options)
