"""How large a result's report is, and how smoothly its replay plays in headless Chromium, without a GPU.

    python benchmarks/replay.py RESULT

The frames are set beside those of the same page when paused, which are all that the browser offers.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from fleetform.report import write_report

OFFLINE = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
FRAMES = """() => new Promise(done => {
    const times = [], next = now => times.push(now) < 300 ? requestAnimationFrame(next) : done(times);
    requestAnimationFrame(next);
})"""

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    started = time.perf_counter()
    path = write_report(sys.argv[1], Path(folder) / "page.html")
    print(f"{path.stat().st_size / 1e6:.1f} MB, written in {time.perf_counter() - started:.1f} s")
    flags = [f"--{flag}" for flag in OFFLINE.split()]
    page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags).new_page()
    started = time.perf_counter()
    page.goto(path.as_uri())
    page.wait_for_function("document.querySelector('.replay output').textContent")
    print(f"Open in {time.perf_counter() - started:.1f} s; sampled: {'shows a sample' in page.inner_text('main')}")
    for state in ("paused", "playing"):
        steps = np.diff(page.evaluate(FRAMES))
        print(f"{state}: {1000 / steps.mean():.0f} frames a second, the slowest in {steps.max():.0f} ms")
        page.locator("[data-do=play]").click()
