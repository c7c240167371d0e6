import json

import pandas as pd
import pytest

from tests.reading.support import MONTHS, VALUES, follow, labels, read, refusal

PAIRS = list(zip(MONTHS, VALUES, strict=True))
RECORDS = [{"date": date, "y": value} for date, value in PAIRS]
FRAME = pd.DataFrame(RECORDS)
BY_PERIOD = [
    {"year": date[:4], "period": f"M{date[5:]}", "value": str(value), "footnotes": [{}]}
    for date, value in PAIRS[::-1]
]
DOCUMENTS = {
    "records": RECORDS,
    "text for numbers": {
        "count": 4,
        "observations": [
            {"realtime_start": "2023-01-05", "date": date, "value": f"{value}"}
            for date, value in [("2021-10", "."), *PAIRS]
        ],
    },
    "paging, then nested records": [
        {"page": 1, "pages": 1, "total": 4},
        [
            {"country": {"id": "XA", "value": "Land"}, "date": date, "value": value, "decimal": 1}
            for date, value in [("2022-02", None), *PAIRS[::-1]]
        ],
    ],
    "wrapped series": {"message": [], "Results": {"series": [{"id": "A", "data": BY_PERIOD}]}},
    "columns": {"latitude": 52.5, "monthly": {"time": MONTHS, "y": VALUES}},
    "values by date": {"description": {"title": "Heat"}, "data": dict(PAIRS)},
    "records by date": {"Series": {date: {"4. close": str(value)} for date, value in PAIRS}},
    "rows": [["date", "y"], *PAIRS],
    "pairs": {"name": "y", "data": PAIRS},
}
TEXTS = {kind: json.dumps(document, indent=1) for kind, document in DOCUMENTS.items()}
TEXTS["lines"] = FRAME.to_json(orient="records", lines=True)
for orient in ("columns", "index", "split", "table"):
    TEXTS[orient] = FRAME.to_json(orient=orient)
    TEXTS[f"{orient}, dated"] = FRAME.set_index("date").to_json(orient=orient)


@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_the_shapes_of_json(text):
    y = read(text)
    assert (labels(y), y.tolist()) == (MONTHS, VALUES)


def test_a_list_of_numbers():
    assert read("[1.5, -2, null, NaN, 0.25]").fillna(0).tolist() == [1.5, -2, 0, 0, 0.25]


def test_a_line_of_json_above_a_table_is_its_title():
    assert read('{"unit": "m"}\n' + FRAME.to_csv(index=False)).tolist() == VALUES


def test_one_of_several_lists_is_chosen():
    text = json.dumps({"series": [{"data": [{"y": 7}] * 3}, {"data": RECORDS}]})
    with pytest.raises(ValueError, match=r"tables: series.1.data, series.2.data.*--table"):
        read(text)
    assert read(text, table="series.2.data").tolist() == VALUES


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ([{"page": 1, "total": 64}, RECORDS], "3 of its 64 records"),
        ({"count": 64, "offset": 0, "observations": RECORDS}, "3 of its 64 records"),
        ({"meta": {"totalCount": 64}, "data": RECORDS}, "3 of its 64 records"),
        ({"page": 1, "total_pages": 3, "data": RECORDS}, "3 pages"),
        ({"links": {"next": "page2"}, "data": RECORDS}, "another follows"),
        ({"has_more": True, "data": RECORDS}, "another follows"),
    ],
)
def test_one_page_of_several_is_refused_until_it_is_asked_for(document, message):
    text = json.dumps(document)
    assert read(text, **follow(refusal(text, message))).tolist() == VALUES


@pytest.mark.parametrize(
    "document",
    [
        {"page": 1, "pages": 1, "total": 3, "next": None, "has_more": False, "data": RECORDS},
        {"total": 500, "data": RECORDS},
        [record | {"pages": 300} for record in RECORDS],
    ],
)
def test_a_whole_answer_is_no_page(document):
    assert read(json.dumps(document), column="y").tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 5000 + "]" * 5000, "nested deeper"),
        ('{"a":' * 5000 + "1" + "}" * 5000, "nested deeper"),
        ('[{"a":' * 30 + "1" + "}]" * 30, "nested deeper"),
        ('{"error": "Bad key"}', "no list of records.*Bad key"),
        ('{"dimension": {}, "value": [1, 2, 3]}', "JSON-stat"),
        (TEXTS["records"][:-20], "incomplete JSON"),
    ],
    ids=range(6),
)
def test_json_that_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
