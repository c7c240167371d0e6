import pytest


@pytest.fixture
def csv(monthly, tmp_path):
    monthly.to_frame().assign(other=monthly**2).to_csv(tmp_path / "y.csv")
    return str(tmp_path / "y.csv")
