import html
import json
import os
import re
import shutil
import subprocess

import pytest

BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
OFFLINE = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
    "--disable-background-networking", "--disable-component-update",
]  # fmt: skip
NAME = "<script>document.title='ran'</script><img src=x>_a_long_name_that_has_no_spaces_at_all"

# The report runs no scripts, so a page around it opens it at two widths and measures it.
PROBE = """<!DOCTYPE html>
<iframe src="out/report.html" width="360" height="800"></iframe>
<iframe src="out/report.html" width="1280" height="800"></iframe>
<output></output>
<script>
onload = () => {
  const seen = [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => {
    const width = page.documentElement.clientWidth;
    const cells = [...page.querySelectorAll(".estimates td, .checks td")];
    return {
      title: page.title,
      lead: page.querySelector(".lead").innerText,
      scripts: page.scripts.length,
      images: [...page.images].map(image => image.naturalWidth),
      sideways: page.documentElement.scrollWidth - width,
      cut_off: cells.filter(cell => cell.getBoundingClientRect().right > width).length,
      requests: page.defaultView.performance.getEntriesByType("resource").length,
    };
  });
  document.querySelector("output").textContent = JSON.stringify(seen);
};
</script>
"""


@pytest.mark.skipif(BROWSER is None, reason="no browser: install Chromium to test report.html")
def test_a_report_works_offline_on_a_phone_and_a_desktop(toy, tmp_path):
    toy(NAME).save(tmp_path / "out")
    (tmp_path / "probe.html").write_text(PROBE)
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [BROWSER, *OFFLINE, *as_root, f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--allow-file-access-from-files", "--dump-dom", (tmp_path / "probe.html").as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180)
    seen = re.search("<output>(.+)</output>", done.stdout)
    assert seen, done.stderr
    expected = {
        "title": f"Toy design: {NAME}",
        "lead": f"Treatment lowers {NAME} by 2.5.",
        "scripts": 0,
        "images": [1200],
        "sideways": 0,
        "cut_off": 0,
        "requests": 0,
    }
    assert json.loads(html.unescape(seen[1])) == [expected, expected]
