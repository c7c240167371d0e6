"""What every fitted model offers: estimates, residuals, forecasts, and a file to keep it in."""
