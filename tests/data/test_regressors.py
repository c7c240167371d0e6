import numpy as np
import pandas as pd
import pytest

from bayeslm.data.calendar import future_labels
from bayeslm.data.labels import label_text
from bayeslm.data.regressors import check_future_regressors, check_regressors
from tests.data.support import DAYS, VALUES


def test_future_regressors_dated_by_arrow_must_be_aligned():
    past = pd.DataFrame({"x": VALUES}, DAYS)
    stale = past.set_axis(DAYS.astype("timestamp[us][pyarrow]"))
    with pytest.raises(ValueError, match="not aligned with the forecast"):
        check_future_regressors(stale, past, future_labels(DAYS, 12))


def test_regressors_align_by_the_instant():
    zoned = DAYS.tz_localize("UTC")
    for same in (zoned.as_unit("ns"), zoned.tz_convert("Asia/Tokyo")):
        exog = pd.DataFrame({"x": VALUES}, same)
        past = check_regressors(exog, zoned, True)
        assert past.index.equals(zoned)
        ahead = future_labels(zoned, 12)
        assert check_future_regressors(exog.shift(12, "D"), past, ahead).index.equals(ahead)
    for other in (DAYS, DAYS.tz_localize("Asia/Tokyo")):
        with pytest.raises(ValueError, match="not aligned with the series"):
            check_regressors(pd.Series(VALUES, other), zoned, True)


def test_future_regressors_in_another_zone_may_name_the_holidays():
    days = pd.DatetimeIndex(DAYS.delete(4), tz="UTC")
    given = pd.DatetimeIndex(["2020-01-13 09:00", "2020-01-15 09:00"], tz="Asia/Tokyo")
    past = pd.DataFrame({"x": VALUES[1:]}, days)
    table = check_future_regressors(pd.Series([1.0, 2.0], given), past, future_labels(days, 2))
    assert list(map(label_text, table.index)) == ["2020-01-13", "2020-01-15"]


def test_a_masked_regressor_is_missing():
    with pytest.raises(ValueError, match=r"regressor 'x1'.*missing value .* position 4"):
        check_regressors(np.ma.masked_equal(VALUES, 4), DAYS, False)
