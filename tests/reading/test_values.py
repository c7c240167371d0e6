import pytest

from tests.reading.support import YEARS, read


@pytest.mark.parametrize(
    ("cells", "decimal"),
    [
        ("1,234.5|-2,000|7", None),
        ("1.234,5|-2.000|7", None),
        ("1 234,5|-2\u00a0000|7", None),
        ("1'234.5|\u22122'000|\uff17", None),
        ("$1,234.50|($2,000.00)|$7", None),
        ("1234,5 €|2000- €|7 €", None),
        ("1234.5%|-2000%|7%", None),
        ("1234.5 kg|-2000 kg|7 kg", None),
        ("1.2345D+03|-2000(P)|7*", None),
        ("1.234,5|-2.000|7,000", ","),
    ],
)
def test_spellings_of_numbers(cells, decimal):
    rows = [f"{year};{cell}" for year, cell in zip(YEARS, cells.split("|"), strict=True)]
    assert read("\n".join(["year;y", *rows]), decimal=decimal).tolist() == [1234.5, -2000, 7]


def test_a_doubtful_comma_is_settled_by_the_keyword_or_by_another_column():
    text = "year;y;z\n1990;1,234;{}\n1991;987;5\n"
    assert read(text.format("4"), column="y", decimal=".").iloc[0] == 1234
    assert read(text.format("4"), column="y", decimal=",").iloc[0] == 1.234
    assert read(text.format("0.5"), column="y").iloc[0] == 1234
    assert read(text.format("0,5"), column="y").iloc[0] == 1.234
