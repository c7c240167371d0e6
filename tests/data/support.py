import numpy as np
import pandas as pd

VALUES = np.arange(12.0) % 5
DAYS = pd.date_range("2020-01-01", periods=12, unit="us")
