"""The report's size, the time to write it, and the time that its explorer takes over a drag.

python -m benchmarks.report    (it needs Playwright, and Chromium on PATH)
"""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import excursion as ex

INPUTS, RUNS = 10, 50

# Moves a handle a stop at a time, with a second input narrowed, and times each redrawing up to the
# end of its layout. Of two callbacks in one frame, the page's own runs between them.
DRAG = """async () => {
  const [handle, , other] = document.querySelectorAll("input[type=range]"), times = [];
  const move = (slider, stop) => { slider.value = stop; slider.dispatchEvent(new Event("input")); };
  for (let stop = 0; stop < 100; stop++) {
    let start;
    requestAnimationFrame(() => (start = performance.now()));
    move(stop ? handle : other, stop || 10);
    await new Promise(requestAnimationFrame);
    document.body.offsetHeight;
    times.push(performance.now() - start);
  }
  return times;
}"""


def main() -> None:
    x = np.random.default_rng(0).random((INPUTS, RUNS))
    inputs = {f"x{k + 1}": column for k, column in enumerate(x)}
    y = 1 / np.arange(1, INPUTS + 1) @ x + np.sin(5 * x[0] * x[1]) / 5
    result = ex.estimate(ex.Problem(dict.fromkeys(inputs, (0, 1)), "y <= 1.6"), inputs | {"y": y})
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        result.write(folder)
        start = time.process_time()
        result.write(folder, force=True)
        seconds, path = time.process_time() - start, Path(folder, "report.html")
        print(f"{len(result.safe.mask):,} designs in {INPUTS} inputs")
        print(f"report.html: {path.stat().st_size / 1e6:.2f} MB")
        print(f"writing the folder, once the answer is known: {seconds:.2f} s of CPU")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for ratio in (1, 2):
            page = browser.new_page(device_scale_factor=ratio)
            page.goto(path.as_uri())
            page.locator("#scatter").scroll_into_view_if_needed()
            median, high = np.percentile(page.evaluate(DRAG), [50, 95])
            print(
                f"a step of a drag, at pixel ratio {ratio}: {median:.0f} ms (95 %: {high:.0f} ms)"
            )


if __name__ == "__main__":
    main()
