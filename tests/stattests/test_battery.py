import pickle

import numpy as np
import pandas as pd
import pytest

import bayeslm as blm
from bayeslm.stattests.battery import SEMIPARAMETRIC_TESTS
from tests.plain import N_OBS, noise

Y = noise(0.2) + 3.0 * (np.arange(N_OBS) >= 90)


@pytest.fixture(scope="module")
def battery():
    return blm.spurious_memory_tests(Y)


def test_a_row_is_the_battery_of_its_series_and_a_bad_one_stops_no_other():
    late = np.append([np.nan] * 3, noise(0.1, 1) + 6 * (np.arange(N_OBS) > 90))
    frame = pd.DataFrame({"early": np.append(noise(0.3), [np.nan] * 3), "flat": 1.0, "late": late})
    with pytest.warns(blm.DataWarning, match="1 of 3 series could not be tested: flat"):
        table = blm.spurious_memory_tests_many(frame, progress=False)
    alone = blm.spurious_memory_tests(late[3:])
    assert table.loc["late", alone.table.index].tolist() == alone.table["pvalue"].tolist()
    assert table.loc["late", "d_level_shift"] == alone.d_level_shift
    assert table["n_obs"].tolist() == [N_OBS, pd.NA, N_OBS] and "constant" in table["note"]["flat"]
    assert table["n_rejected"]["late"] > table["n_rejected"]["early"]


@pytest.mark.parametrize(
    ("series", "keywords", "message"),
    [(noise(0), {}, "For one series"), ({"a": noise(0)}, {"order": "best"}, "No series.*order")],
)
def test_bad_requests(series, keywords, message):
    with pytest.raises(ValueError, match=message):
        blm.spurious_memory_tests_many(series, **keywords, progress=False)


def test_the_battery_sees_a_shift_prints_pickles_and_is_free_of_units(battery):
    names = ["SSF_k", "QU_2%", "QU_5%", "ORT", "PQ", "SH_k", "SH_p", "SH_s"]
    assert list(battery.table.index) == names
    assert battery.table.loc["SSF_k", "rejects"]
    assert battery.d_level_shift == battery.tests["SSF_k"].fit.params["d"] < battery.d_whittle - 0.2
    assert f"{battery.d_whittle:.3f}" in repr(pickle.loads(pickle.dumps(battery)))
    other = blm.spurious_memory_tests(1e5 - 1e-3 * Y)
    np.testing.assert_allclose(other.table["stat"], battery.table["stat"], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::bayeslm.errors.BoundaryWarning")
def test_the_battery_reports_a_failed_test_and_finishes_the_rest(battery):
    y = Y * (np.arange(200) >= 50)
    with pytest.warns(blm.DataWarning, match="SH_s failed. Block 1 of 4 is constant"):
        found = pickle.loads(pickle.dumps(blm.spurious_memory_tests(y)))
    assert list(found.failures) == ["SH_s"]
    assert found.table.index.equals(battery.table.index)
    assert found.table.dtypes.equals(battery.table.dtypes)
    assert np.isnan(found.table.loc["SH_s", "pvalue"])
    assert all(text in repr(found) for text in ("of 7 tests", "Block 1 of 4"))
    for name, test in SEMIPARAMETRIC_TESTS.items():
        assert name == "SH_s" or found.tests[name].stat == test(y).stat
