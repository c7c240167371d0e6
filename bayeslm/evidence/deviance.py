"""The deviance information criterion of Spiegelhalter, Best, Carlin and van der Linde (2002)."""

import numpy as np

from bayeslm.errors import BayeslmWarning, warn


class DIC(float):
    """``mean_deviance + p_d``, where ``p_d`` is the effective number of parameters."""

    mean_deviance: float
    p_d: float


def deviance_information(loglike: np.ndarray, at_estimate: float, subject: str) -> DIC:
    """DIC from the log-likelihood of each draw, and that of a point estimate.

    ``subject`` names the model in a warning.
    """
    mean_deviance = float(-2 * loglike.mean())
    p_d = mean_deviance + 2 * at_estimate
    if p_d < 0:
        lead = f"With {subject}, DIC has a negative number of parameters"
        warn(BayeslmWarning(f"{lead}: no one point stands for this posterior. Go by log_ml."))
    dic = DIC(mean_deviance + p_d)
    dic.mean_deviance, dic.p_d = mean_deviance, p_d
    return dic
