import signal

import pytest

from meltwatch.daemon.monitoring.status_page import render
from meltwatch.simulation.scene import Scene
from tests.daemon.feed import deliver, odim, volume
from tests.daemon.harness import Daemon, wait_for
from tests.daemon.monitoring.status_page import snapshots

MARKUP_NAME = "<img src=x onerror=alert(1)>&amp;.h5"


def tick_until(page, condition):
    """Skips the pauses between the page's refreshes, but not while a request may still be on its way."""
    wait_for(lambda: condition() or page.clock.run_for(10_000), pause_s=0.3)


def test_page_follows_the_real_daemon_and_admits_when_it_is_gone(page, tmp_path):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.clock.install()
    with Daemon(tmp_path) as daemon:
        page.goto(daemon.start().url)
        assert "No radar yet" in page.inner_text("main")

        deliver(daemon.input, [odim(volume()), (MARKUP_NAME, b"not radar data")])
        (message,) = daemon.wait_for_messages(1)
        tick_until(page, lambda: page.locator("path.fitted").count() and page.locator(".problems").count())
        assert page.inner_text("#radar-frtra .height").startswith(f"{message['best_estimate']['flh_m']} ±")
        assert page.inner_text(".state").startswith("Stale")  # the feed is from 2024
        assert page.inner_text(".problems code") == MARKUP_NAME
        assert daemon.events("file set aside")[0]["cause"] in page.inner_text(".problems")
        assert page.locator("img, form, input, button").count() == 0

        deliver(daemon.input, [odim(volume(1, scene=Scene(coverage=0.0)))])
        tick_until(page, lambda: "no precipitation" in page.inner_text("dl"))

        daemon.process.send_signal(signal.SIGSTOP)  # it accepts connections, and never answers
        tick_until(page, page.locator("#lost").is_visible)
        daemon.process.send_signal(signal.SIGCONT)
        tick_until(page, page.locator("#lost").is_hidden)

        daemon.kill()
        tick_until(page, page.locator("#lost").is_visible)
        assert page.text_content("time") in page.inner_text("#lost")
        assert page.title() == "meltwatch: Not answering"
        assert page.locator("header").is_hidden()

        daemon.configure(http={"port": daemon.port})
        daemon.start(until="started")
        tick_until(page, page.locator("#lost").is_hidden)
    assert set(requests) == {f"{daemon.url}/"}


def test_an_operator_finds_out_why_there_was_no_height(page, tmp_path):
    with Daemon(tmp_path) as daemon:
        deliver(daemon.input, [odim(volume(0)), odim(volume(1, scene=Scene(coverage=0.0))), odim(volume(3))])
        daemon.start().wait_for_metric("missed_cycles_total", 1, radar="frtra")
        daemon.wait_until_idle(files=3)
        page.goto(daemon.url)

        page.locator("svg a", has_text="07:05 UTC: insufficient data").click()
        assert "07:05 UTC: insufficient data. The radar saw no precipitation." in page.inner_text("#answer")

        page.get_by_label("Time, UTC").fill("07:10")
        with page.expect_navigation():
            page.keyboard.press("Enter")
        assert "07:10 UTC: missed. No file came" in page.inner_text("#answer")
        assert page.inner_text(".asked").startswith("07:10")

        page.set_viewport_size({"width": 360, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize("count", [1, 30])
def test_every_answer_fits_a_wall_screen_and_nothing_overflows_a_phone(page, count):
    page.set_content(render(snapshots.fleet(count)))
    last = page.locator("nav a" if count > 1 else ".radar").nth(count - 1).bounding_box()
    assert last["y"] + last["height"] <= 1080

    for width in (1920, 1060, 700, 360):
        page.set_viewport_size({"width": width, "height": 800})
        spilling = "[...document.querySelectorAll('html, .panel, .height')].filter(e => e.scrollWidth > e.clientWidth)"
        assert page.evaluate(f"{spilling}.map(e => e.className)") == [], width
