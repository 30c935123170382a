"""The report of a result with awkward names and a failed check, in a real browser."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from urllib.parse import unquote

import pytest

from excursion.cli import main
from excursion.io.results.wording import percent

ROWS = (Path(__file__).parents[2] / "cases/plane_matern52.csv").read_text().partition("\n")[2]
NAMES = ["=1+1", "$\\x$ <b>", "<script>document.title='run'</script>"]
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")

# The report allows no script of its own, so a page around it does the measuring.
FRAME = """<iframe src="result/report.html" width="700" onload="
const page = this.contentDocument, top = id => page.getElementById(id).offsetTop;
document.body.textContent = encodeURIComponent(JSON.stringify({
  title: page.title, text: page.body.innerText, scripts: page.scripts.length,
  images: [...page.images].map(image => image.naturalWidth),
  links: page.querySelectorAll('[href], [src]:not([src^=data])').length,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  order: ['cautions', 'answer', 'ranges', 'check', 'inputs', 'assumptions', 'repeat'].map(top),
}))"></iframe>"""


@pytest.fixture(scope="module")
def browse(tmp_path_factory):
    if not (browser := next(filter(None, map(shutil.which, BROWSERS)), None)):
        pytest.skip("the report was not tested in a browser: no Chromium or Chrome is on PATH")
    folder = tmp_path_factory.mktemp("report")
    (folder / "runs.csv").write_text(",".join(NAMES) + "\n" + ROWS)
    question = ["--output", NAMES[2], "--below", "2.5", "--size", "400"]
    assert main(["estimate", str(folder / "runs.csv"), *question, f"--out={folder}/result"]) == 0
    (folder / "frame.html").write_text(FRAME)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")

    def run(page, *options):
        command = [browser, *flags, f"--user-data-dir={folder}/profile", *options]
        command.append((folder / page).as_uri())
        return subprocess.run(
            command, capture_output=True, text=True, check=True, timeout=120
        ).stdout

    return run


def test_the_page_stands_alone_and_keeps_names_as_text(browse):
    page = json.loads(unquote(re.search(r"%7B.*%7D", browse("frame.html", "--dump-dom"))[0]))
    assert page["title"] == f"Where {NAMES[2]} ≤ 2.5"
    assert (page["scripts"], page["links"], page["overflow"]) == (0, 0, 0)
    assert len(page["images"]) == 2 and min(page["images"]) > 500
    assert page["order"] == sorted(page["order"])
    assert all(name in page["text"] for name in NAMES)
    assert page["text"].index("The model check FAILED") < page["text"].index("95 % probability")
    assert re.search("[0-9a-f]{64}", page["text"]) and "--size 400" in page["text"]


def test_it_prints_on_a_few_pages_with_its_pictures(browse, tmp_path):
    browse("result/report.html", f"--print-to-pdf={tmp_path}/report.pdf")
    content = (tmp_path / "report.pdf").read_bytes()
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", content)) <= 4
    assert len(re.findall(rb"/Subtype\s*/Image", content)) >= 2


@pytest.mark.parametrize(
    ("share", "way", "text"),
    [
        (0.9499, "down", "94.9 %"),
        (0.29, "down", "29 %"),
        (1 - 1e-11, "down", "99.999999 %"),
        (1.0, "down", "100 %"),
        (0.0, "up", "0 %"),
        (1.231e-5, "up", "0.00124 %"),
    ],
)
def test_rounding_never_claims_more(share, way, text):
    assert percent(share, way) == text
