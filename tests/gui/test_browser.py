"""The installed command's server, driven by a real Chromium."""

import http.client
import json
import os
import re
import socket
import subprocess
import sys
import zipfile
from contextlib import closing
from types import SimpleNamespace
from urllib.parse import urlsplit

import hospital
import pandas as pd
import pytest
from helpers import bump_cohort, chromium, random_signals, wait_until
from playwright.sync_api import expect, sync_playwright

import ecg_gan
from ecg_gan.generators.store import load_model
from ecg_gan.gui.server import PASSWORD_VARIABLE
from ecg_gan.io.tables.read import read_table
from ecg_gan.storage.workspace import Workspace
from ecg_gan.support.progress import SILENT
from ecg_gan.training.checkpoints import load_checkpoint
from ecg_gan.workflows.evaluate import assess_fidelity, compare_model
from ecg_gan.workflows.reports import save_report

expect.set_options(timeout=240_000)
# Any attempt of the server to leave loopback is refused and logged.
GUARDED = """
import sys
def guard(event, arguments):
    host = {"socket.connect": lambda: arguments[1][0], "socket.getaddrinfo": lambda: arguments[0]}.get(event)
    if host and host() not in ("127.0.0.1", "localhost", "::1", None):
        print("LEFT LOOPBACK", host(), file=sys.stderr, flush=True)
        raise OSError("refused by the test")
sys.addaudithook(guard)
from ecg_gan.cli import main
main()
"""


@pytest.fixture
def password():
    return ""


@pytest.fixture
def site(tmp_path, password):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def listening():
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    root = tmp_path / "served"
    log = tmp_path / "server.log"
    command = [sys.executable, "-c", GUARDED, "app", "--no-browser", "--port", str(port), "--workdir", root]
    env = os.environ | {PASSWORD_VARIABLE: password}
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file, cwd=tmp_path, env=env) as process:
        try:
            wait_until(listening)
            yield SimpleNamespace(port=port, url=f"http://127.0.0.1:{port}", root=root)
        finally:
            process.kill()
    assert not re.search("LEFT LOOPBACK|Traceback", log.read_text()), log.read_text()


@pytest.fixture
def open_page(site, password):
    """Opens the site in a browser of its own each time. No page may ask another host for anything."""
    urls = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=["--disable-quic"])

        def new_page():
            page = browser.new_context(viewport={"width": 1200, "height": 2400}).new_page()
            page.set_default_timeout(240_000)
            page.on("request", lambda request: urls.append(request.url))
            page.on("websocket", lambda line: urls.append(line.url))
            page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.abort())
            page.goto(site.url)
            if password:
                page.get_by_role("textbox", name="Password").fill(password)
                button(page, "Sign in").click()
            return page

        yield new_page
        browser.close()
    assert {urlsplit(url).hostname for url in urls if not url.startswith(("data:", "blob:"))} == {"127.0.0.1"}


def button(page, name):
    return page.get_by_role("button", name=name)


def upload(page, table):
    page.locator("input[type=file]").set_input_files(table)


def wait_until_still(page):
    """Wait for the script and the animations to end: a click can miss a button that is still moving."""
    expect(page.get_by_test_id("stApp")).to_have_attribute("data-test-script-state", "notRunning")
    page.wait_for_function("document.getAnimations().every(animation => animation.playState !== 'running')")


def start_training(page, class_text, epochs_keys=()):
    page.get_by_role("combobox", name="Class to learn").click()
    page.get_by_role("option", name=class_text).click()
    expect(page.get_by_text("Expected time")).to_be_visible()
    slider, typed = page.get_by_role("slider", name="Epochs"), page.get_by_role("spinbutton", name="Epochs, typed")
    for key in epochs_keys:
        before = typed.input_value()
        slider.press(key)
        # The server copies the slider into this box, so it has the new value once the box changes.
        expect(typed).not_to_have_value(before)
    button(page, "Start Training").click()


def saved(page, name, folder):
    with page.expect_download() as pending:
        button(page, name).click()
    pending.value.save_as(folder / pending.value.suggested_filename)
    return folder / pending.value.suggested_filename


def report_a_leak(workspace, path, class_id):
    """Check the class's generator as if it had put out its training rows."""
    stored, table = load_model(workspace.generator(class_id)), read_table(path)
    comparison = compare_model(stored, table, 0, synthetic=table.signals.of_class(class_id))
    save_report(assess_fidelity(comparison, SILENT, 0, 2), workspace.report("fidelity", "copies"), SILENT)


def test_from_a_zip_of_hospital_files_to_a_data_set_in_ten_clicks(open_page, site, tmp_path):
    # Without epsilon, a class of 20 patients can be recognised (membership AUC near 0.65), which closes the export.
    with zipfile.ZipFile(tmp_path / "ecgs.zip", "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in (hospital.department(100) | {"control/scan.pdf": b"%PDF-1.4"}).items():
            packed.writestr(f"export/{name}", content)
    page = open_page()
    page.evaluate("addEventListener('click', event => window.clicks = (window.clicks ?? 0) + event.isTrusted, true)")
    page.get_by_role("link", name="Import them first").click()
    with page.expect_file_chooser() as chooser:
        page.get_by_role("region", name="Drop ECG files").locator("button").click()
    chooser.value.set_files(tmp_path / "ecgs.zip")
    expect(page.get_by_text("100 patients in 2 classes")).to_be_visible()
    expect(page.get_by_text(re.compile("scan.pdf: .*export"))).to_be_visible()
    button(page, "Save and go on").click()
    page.get_by_role("combobox", name="Class to learn").click()
    page.get_by_role("option", name="Each class").click()
    expect(page.get_by_text("Expected time")).to_be_visible()
    button(page, "Start Training").click()
    expect(page.get_by_text("Do they look real?", exact=True)).to_have_count(2, timeout=400_000)
    expect(button(page, "Export")).to_be_visible()
    assert button(page, "Export").is_enabled(), page.get_by_role("alert").all_inner_texts()
    button(page, "Export").click()
    package = saved(page, "Download ZIP", tmp_path)
    assert 8 <= page.evaluate("window.clicks") <= 10

    unpacked = tmp_path / "unpacked"
    with zipfile.ZipFile(package) as packed:
        packed.extractall(unpacked)
    assert [len(ecg_gan.read(path)) for path in unpacked.glob("*.csv")] == [1000, 1000]
    assert (
        "adapted to 50 median beats of this class and 50 of others, from 100 patients"
        in (unpacked / "data_sheet.html").read_text()
    )
    assert {path.name for path in unpacked.glob("report*")} == {"report_block.html", "report_control.html"}
    for path in [package, *filter(lambda path: path.is_file(), site.root.rglob("*"))]:
        assert not hospital.planted_in(path.read_bytes()) + hospital.planted_in(path.name.encode()), path

    page.get_by_role("link", name="Library").click()
    button(page, "Rename").first.click()
    page.get_by_role("textbox", name="New name").fill("Ward *7*")
    button(page, "Save the name").click()
    expect(page.get_by_text(re.compile(r"^Ward \W*7\W+$")).first).to_be_visible()


def test_from_upload_to_synthetic_beats_with_a_reload_on_the_way(open_page, site, real_data, cli, tmp_path):
    page = open_page()
    upload(page, real_data / "kaggle/mitbih_train.csv")
    start_training(page, "Premature ventricular", ["Home", "PageUp"])
    expect(page.get_by_text(re.compile(r"Class 2: \d+%"))).to_be_visible()
    page.reload()
    expect(button(page, "Stop")).to_be_visible()
    expect(page.get_by_text("Training completed")).to_be_visible()

    expect(page.get_by_role("alert").filter(has_text="These weights store the principal axes")).to_be_visible()
    weights = saved(page, "Download generator weights", tmp_path)
    assert weights.name == "generator_2_premature_ventricular_contraction.pth"
    assert "Premature ventricular contraction" in cli("generate", "--weights", weights, "--count", 5).out
    page.reload()
    expect(page.get_by_text("Training completed")).to_be_visible()
    assert not [path for path in site.root.rglob("*") if path.suffix == ".npz" or "mitbih" in path.name]

    report_a_leak(Workspace(site.root), real_data / "kaggle/mitbih_train.csv", 2)
    page.get_by_role("link", name="Generate").click()
    page.get_by_text("The ECGs alone").click()
    expect(page.get_by_text("gives patients away")).to_be_visible()
    expect(button(page, "Generate")).to_be_disabled()
    page.get_by_text("Export all the same").click()
    button(page, "Generate").click()
    assert pd.read_csv(saved(page, "Download CSV", tmp_path)).shape == (1000, 189)
    page.get_by_text("Append to it").click()
    button(page, "Generate").click()
    expect(page.get_by_text("Appended 1,000")).to_be_visible()
    assert len(pd.read_csv(saved(page, "Download CSV", tmp_path)).drop_duplicates()) == 2000

    page.get_by_role("link", name="Evaluate").click()
    button(page, "Evaluate").click()
    expect(button(page, "Stop")).to_be_visible()
    expect(button(page, "Stop")).to_be_hidden()
    expect(page.frame_locator("iframe").get_by_text("Do they look real?")).to_be_visible()
    assert "Premature ventricular contraction" in saved(page, "Download the report", tmp_path).read_text()


def test_a_quick_study_a_conditional_model_and_the_simulator(open_page, site, tmp_path):
    bump_cohort(gap=2).to_frame().to_csv(tmp_path / "cohort.csv", index=False)
    page = open_page()
    page.get_by_role("link", name="Studies").click()
    expect(page.get_by_text("The choices appear here")).to_be_visible()
    upload(page, tmp_path / "cohort.csv")
    expect(button(page, "Find out")).to_be_visible()
    page.get_by_text("Scarce data, the split").click()
    page.get_by_role("spinbutton", name="Generator steps").fill("20")
    page.get_by_role("spinbutton", name="Generator steps").press("Enter")
    page.get_by_text("A clustering").click()
    expect(page.get_by_text("Column to match")).to_be_visible()
    wait_until_still(page)
    button(page, "Find out").click()
    expect(page.frame_locator("iframe").get_by_text("Are the clusters steadier?")).to_be_visible(timeout=300_000)
    assert "Rough answer" in saved(page, "Download the report", tmp_path).read_text()
    generators = json.loads(next(site.root.rglob("report.json")).read_text())["generators"]
    assert [generator["steps"] for generator in generators.values()] == [20, 20]
    assert not [path for path in site.root.rglob("*") if path.suffix == ".npz" or path.name.startswith("cohort")]

    page.get_by_role("link", name="Train").click()
    expect(page.get_by_text("Still using your earlier upload")).to_be_visible()
    page.get_by_role("combobox", name="Recipe").click()
    page.get_by_role("option", name="ecgan tuned").click()
    expect(page.get_by_text("LSTM layers")).to_be_visible()
    start_training(page, "All classes together", ["Home"])
    expect(page.get_by_text("Training completed: control, ATTR")).to_be_visible()
    assert saved(page, "Download generator weights of class 1", tmp_path).name == "generator_1_attr.pth"

    page.get_by_role("link", name="Simulate").click()
    button(page, "Simulate").click()
    assert pd.read_csv(saved(page, "Download CSV", tmp_path)).shape == (100, 5003)


@pytest.mark.parametrize("password", ["sesame"])
def test_two_browsers_on_a_shared_server_take_turns_and_see_nothing_of_each_other(open_page, site, tmp_path):
    label = "**x** ![i](http://127.0.0.2:9/i.png) <b>y</b> :red[z] :smile: $a$"
    random_signals(60, labels=(label,)).to_frame().to_csv(tmp_path / "first.csv", index=False)
    random_signals(60, labels=("ATTR",)).to_frame().to_csv(tmp_path / "second.csv", index=False)
    first, second = open_page(), open_page()
    upload(first, tmp_path / "first.csv")
    start_training(first, "**x**")
    expect(first.get_by_text(re.compile(r"Class 0: \d+%"))).to_be_visible()
    assert label in first.get_by_text("Training started").inner_text().replace("\u2060", "")

    expect(second.get_by_text("The classes appear here")).to_be_visible()
    upload(second, tmp_path / "second.csv")
    start_training(second, "ATTR", ["Home"])
    expect(second.get_by_text("Waiting for its turn behind 1 other run")).to_be_visible()

    button(first, "Stop").click()
    expect(button(first, "Resume")).to_be_visible()
    expect(second.get_by_text("Training completed: ATTR")).to_be_visible()
    (checkpoint,) = site.root.rglob("*.ckpt")
    step = load_checkpoint(checkpoint).step
    first.get_by_role("link", name="Generate").click()
    first.get_by_text("Use the pretrained 12-lead generator").click()
    expect(first.get_by_text("There is no trained generator yet")).to_be_visible()
    first.get_by_role("link", name="Import").first.click()
    expect(first.get_by_text("From each ECG, learn")).to_be_visible()
    expect(first.get_by_text("name a folder")).to_have_count(0)

    first.get_by_role("link", name="Train").click()
    button(first, "Resume").click()
    expect(first.get_by_text(f"Continuing from step {step:,}")).to_be_visible()


@pytest.mark.parametrize(
    ("host", "origin", "status"),
    [("localhost", "localhost", 101), ("other.example", "other.example", 403), ("localhost", "other.example", 403)],
)
def test_only_local_names_may_connect(site, host, origin, status):
    headers = {
        "Host": f"{host}:{site.port}",
        "Origin": f"http://{origin}:{site.port}",
        "Connection": "Upgrade",
        "Upgrade": "websocket",
    }
    headers |= {"Sec-WebSocket-Version": "13", "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA=="}
    with closing(http.client.HTTPConnection("127.0.0.1", site.port, timeout=30)) as connection:
        connection.request("GET", "/_stcore/stream", headers=headers)
        assert connection.getresponse().status == status
