"""JupyterLab in a real browser. Screenshots of every notebook go to out/screenshots."""

import functools
import os
import re
import shlex
import shutil
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from helpers import ROOT

from repeatlab.cli import run

pytestmark = pytest.mark.browser
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture
def lab(tmp_path):
    """The README's command, in a new folder; returns the server's address and token."""
    run(["init", str(tmp_path)])
    assert "\nmake lab " in (ROOT / "README.md").read_text()
    recipe = subprocess.check_output(["make", "--dry-run", "lab"], cwd=ROOT, text=True)
    arguments = shlex.split(re.search(r"/jupyter lab (.*)", recipe)[1])
    options = [
        "--no-browser",
        "--ip=127.0.0.1",
        "--LabApp.news_url=",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    options += ["--allow-root"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    variables = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"} | {
        "JUPYTER_CONFIG_DIR": str(tmp_path / "config")
    }
    with open(tmp_path / "log", "w") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *arguments, *options], cwd=tmp_path, stderr=log, env=variables
        )
    try:
        for _ in range(240):
            if found := re.search(r"(http://127.0.0.1:\d+)/lab\?token=(\w+)", (tmp_path / "log").read_text()):
                break
            time.sleep(0.5)
        assert found, (tmp_path / "log").read_text()
        yield found.groups()
    finally:
        server.terminate()
        server.wait()


def test_run_all_cells_of_the_tour(lab, page):
    from playwright.sync_api import expect

    address, token = lab
    with pytest.raises(urllib.error.HTTPError, match="403"):
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{address}/api/contents")
    page.set_viewport_size({"width": 1300, "height": 9000})
    for path in sorted((ROOT / "notebooks").glob("[0-9]*.ipynb")):
        page.goto(f"{address}/lab/workspaces/{path.stem}/tree/notebooks/{path.name}?token={token}")
        page.get_by_text("| Idle").wait_for(timeout=120_000)
        figures = page.locator(".jp-RenderedImage img")
        if path.stem == "00_start":
            for menu, item in (("Edit", "Clear Outputs of All Cells"), ("Run", "Run All Cells")):
                expect(figures).to_have_count(6 if menu == "Edit" else 1)  # one is a file that the text shows
                page.get_by_role("menuitem", name=menu, exact=True).click()
                page.locator(".lm-Menu").get_by_text(item, exact=True).click()
            expect(figures).to_have_count(6, timeout=600_000)
            expect(page.get_by_text("saved out/figures/00_failure_curve.png")).to_be_visible()
            expect(page.locator(".jp-OutputArea").get_by_text("Every bit arrives")).to_be_visible()
        expect(figures.first).to_be_visible()
        expect(page.locator(".jp-OutputArea").get_by_text("Traceback")).to_have_count(0)
        page.screenshot(path=ROOT / f"out/screenshots/{path.stem}.png")


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        path = os.environ.get("CHROMIUM") or shutil.which("chromium")
        browser = playwright.chromium.launch(
            executable_path=path, args=QUIET, ignore_default_args=["--hide-scrollbars"]
        )
        yield browser.new_page(viewport={"width": 1300, "height": 4000})


def test_a_link_from_the_tour_opens_the_manual(lab, page):
    from playwright.sync_api import expect

    page.set_viewport_size({"width": 1300, "height": 12000})
    page.goto(f"{lab[0]}/lab/tree/notebooks/00_start.ipynb?token={lab[1]}")
    page.get_by_role("link", name="The manual").click(timeout=120_000)
    expect(page.get_by_role("heading", name="Running the notebooks and the command line")).to_be_visible()


def test_moving_a_slider_redraws_the_codec(lab, page):
    from playwright.sync_api import expect

    page.set_viewport_size({"width": 1300, "height": 14000})
    page.goto(f"{lab[0]}/lab/tree/notebooks/06_codec.ipynb?token={lab[1]}")
    page.get_by_text("| Idle").wait_for(timeout=120_000)
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
    picture = page.locator(".widget-output img")
    expect(picture).to_be_visible(timeout=600_000)
    before = picture.get_attribute("src")
    page.locator(".widget-slider", has_text="deleted").locator(".noUi-handle").press("ArrowRight")
    expect(picture).not_to_have_attribute("src", before, timeout=600_000)
    page.locator(".widget-interact").screenshot(path=ROOT / "out/screenshots/sliders.png")


@pytest.fixture
def site():
    """The site's address. A search shows its excerpts only if the pages come from a server."""
    handler = functools.partial(SimpleHTTPRequestHandler, directory=ROOT / "out/site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_the_site_typesets_formulas_and_searches(page, site):
    from playwright.sync_api import expect

    for name in ("README", "notebooks/06_codec", "docs/bounds", "docs/api"):
        page.goto(f"{site}/{name}.html")
        expect(page.locator(".katex-error")).to_have_count(0)
        assert name == "README" or page.locator("math").count() > 10
        page.screenshot(path=ROOT / f"out/screenshots/site_{name.split('/')[-1]}.png")
    page.goto(f"{site}/search.html?q=trellis")
    expect(
        page.locator("#search-results").get_by_text("How does the practical inner code decode?").first
    ).to_be_visible()
    page.goto(f"{site}/search.html?q=entropy")
    expect(page.locator("#search-results .context").nth(3)).to_be_visible(timeout=60_000)
    assert "\\" not in page.locator("#search-results").inner_text()
    page.goto(f"{site}/search.html?q=decode_triples")  # which only a hidden answer has
    expect(page.locator("#search-results").get_by_text("did not match")).to_be_visible()
    page.goto(f"{site}/search.html?q=rl.design")
    expect(page.locator("#search-results a[href*='docs/api.html']").first).to_be_visible()


@pytest.mark.parametrize("width", [360, 768, 1024, 1313, 1366, 1440, 1535, 1920])
def test_the_site_fits_laptops_and_phones(width, page):
    page.set_viewport_size({"width": width, "height": 900})
    for name in ("README", "notebooks/00_start", "notebooks/06_codec", "notebooks/07_errors", "docs/api"):
        page.goto(f"{(ROOT / 'out/site').as_uri()}/{name}.html")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        # On a narrower screen the contents are in a drawer, which a button opens.
        for part in ["article", ".toc-drawer", ".sidebar-container"] if width > 1632 else ["article"]:
            box = page.locator(part).bounding_box()
            assert box["x"] >= 0 and box["x"] + box["width"] <= width + 1, (name, part)
        page.screenshot(path=ROOT / f"out/screenshots/site_{name.split('/')[-1]}_{width}.png")


OVERFLOWING = """(sideways) => [...document.querySelectorAll("article pre, article div.math, article .math-wrapper")]
    .filter(box => (sideways && box.scrollWidth > box.clientWidth + 1) || box.scrollHeight > box.clientHeight + 1)
    .map(box => box.innerText.slice(0, 60))"""


@pytest.mark.parametrize("width", [390, 1366, 1440])
def test_no_code_or_equation_is_cut_off_and_each_figure_can_be_enlarged(width, page):
    page.set_viewport_size({"width": width, "height": 900})
    for path in sorted((ROOT / "out/site/notebooks").glob("*.html")):
        page.goto(path.as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(folded => folded.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width, path.name
        assert page.evaluate(OVERFLOWING, width > 1000) == [], path.name  # on a phone, each scrolls sideways
        assert page.locator("article img").count() == page.locator("article a img:not([alt$='.png'])").count() > 0


@pytest.mark.parametrize("name", ["glossary", "api"])
def test_a_name_in_a_table_leads_to_its_entry(name, page):
    page.goto((ROOT / f"out/site/docs/{name}.html").as_uri())
    page.locator("td").get_by_role("link", name="capacity_bounds").first.click()
    assert page.url.endswith("api.html#repeatlab.capacity_bounds")
