"""The report: its analyses, its verdict and its HTML page."""
