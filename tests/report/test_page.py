import json
import re
import shutil
import subprocess
from html import unescape

import matplotlib.image
import numpy as np
import pytest

from tests.report.support import NAME


@pytest.mark.slow
def test_chromium_shows_the_page_offline_and_a_name_stays_text(report, tmp_path):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("Chromium is not installed")
    assert not re.search(r'(src|href)="(?!data:|#)|url\(|@import', report.html)
    # The probe is the only script. Without the policy, one that came from a name would run too.
    probe = """<script>onload = () => document.body.dataset.seen = JSON.stringify({
        title: document.title, heading: document.querySelector("h1").textContent,
        scripts: document.scripts.length,
        overflow: document.documentElement.scrollWidth > innerWidth,
        widths: [...document.images].filter(x => x.offsetWidth)
            .map(x => x.naturalWidth)})</script>"""
    (tmp_path / "probed.html").write_text(re.sub("<meta http-equiv[^>]*>", "", report.html) + probe)
    report.save(tmp_path / "report.html")

    def open_in_browser(name, *flags):
        offline = "--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"
        command = [browser, "--headless", "--no-sandbox", "--disable-gpu", *offline]
        command += [
            f"--user-data-dir={tmp_path / 'profile'}",
            "--window-size=1000,1400",
            *flags,
            (tmp_path / name).as_uri(),
        ]
        return subprocess.run(
            command, capture_output=True, text=True, timeout=120, check=True
        ).stdout

    seen = json.loads(
        unescape(re.search('data-seen="([^"]*)"', open_in_browser("probed.html", "--dump-dom"))[1])
    )
    assert seen["heading"] == NAME and seen["title"].startswith(NAME)
    assert (seen["scripts"], seen["overflow"]) == (1, False)
    assert len(seen["widths"]) == 6 and min(seen["widths"]) > 1000
    on_phone = open_in_browser("probed.html", "--dump-dom", "--window-size=500,900")
    seen = json.loads(unescape(re.search('data-seen="([^"]*)"', on_phone)[1]))
    assert not seen["overflow"] and max(seen["widths"][:3]) < 700
    open_in_browser("report.html", f"--screenshot={tmp_path / 'page.png'}")
    pixels = matplotlib.image.imread(tmp_path / "page.png")[..., :3]
    # The verdict's box, and the colour that only a plot's breaks have.
    for colour in ("#eef5fb", "#c8442b"):
        assert (
            np.abs(pixels - matplotlib.colors.to_rgb(colour)).max(axis=2)
            < 0.1 * (colour != "#eef5fb") + 0.01
        ).any()


def test_a_name_stays_text_in_the_plots(report):
    fit = report.comparison.best
    for figure in (fit.plot(), fit.plot_forecast()):
        figure.canvas.draw()  # mathematics as broken as this would raise
        assert figure.axes[0].get_ylabel().replace("\\", "") == NAME
