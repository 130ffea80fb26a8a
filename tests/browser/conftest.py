"""A real Chromium, which can reach no host but the tests' own server."""

import json
import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.support.ui import WebDriverWait

SCREENS = {"desktop": (1280, 900, False), "phone": (390, 800, True)}
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --no-proxy-server"
)


def program(variable, *names):
    found = os.environ.get(variable) or next(filter(None, map(shutil.which, names)), None)
    assert found, f"install {names[0]}, or set {variable} to its path"
    return found


class Page:
    def __init__(self, width, height, touch):
        options = webdriver.ChromeOptions()
        options.binary_location = program("CHROME", "chromium", "chromium-browser", "google-chrome")
        as_root = hasattr(os, "geteuid") and os.geteuid() == 0
        for flag in (
            *FLAGS.split(),
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            *(["--no-sandbox"] if as_root else []),
        ):
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(program("CHROMEDRIVER", "chromedriver")))
        self.touch, self.run, self.send = touch, self.driver.execute_script, self.driver.execute_cdp_cmd
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": touch}
        self.send("Emulation.setDeviceMetricsOverride", screen)
        self.send("Emulation.setTouchEmulationEnabled", {"enabled": touch})

    def until(self, script):
        return WebDriverWait(self.driver, 10, 0.05).until(lambda _: self.run(f"return {script}"))

    def open(self, path):
        self.errors(), self.requests()
        self.driver.get(path.resolve().as_uri())
        self.until("document.getElementById('map-bar').textContent")
        self.run("document.getElementById('map').scrollIntoView({block: 'center'})")

    def errors(self):
        return [entry["message"] for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]

    def requests(self):
        """Those to any host since the last call."""
        events = (json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance"))
        urls = (event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent")
        return [url for url in urls if not url.startswith(("file:", "data:", "blob:"))]

    def spot(self, x, y):
        """Where a point of the map is in the window."""
        script = """const {frame, canvas_view} = Bokeh.index.get_one(isacnetMap.plot), [x, y] = arguments;
            const {left, top} = canvas_view.el.getBoundingClientRect();
            return [left + frame.x_scale.compute(x), top + frame.y_scale.compute(y)]"""
        return self.run(script, x, y)

    def fingers(self, *steps):
        for index, points in enumerate([*steps, []]):
            kind = "touchMove" if index and points else "touchStart" if points else "touchEnd"
            touches = [{"x": x, "y": y, "id": finger} for finger, (x, y) in enumerate(points)]
            self.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": touches})

    def mouse(self, kind, x, y, **more):
        self.send("Input.dispatchMouseEvent", {"type": kind, "x": x, "y": y} | more)

    def point_at(self, x, y):
        self.fingers([(x, y)]) if self.touch else self.mouse("mouseMoved", x, y)
        return self.until("document.getElementById('map-tip').textContent")

    def zoom_in(self, x, y):
        if self.touch:
            self.fingers(*([(x - apart, y), (x + apart, y)] for apart in range(20, 90, 5)))
        else:
            self.mouse("mouseMoved", x, y)
            self.mouse("mouseWheel", x, y, deltaX=0, deltaY=-400, modifiers=2)

    def drag(self, x, y):
        if self.touch:
            self.fingers(*([(x + step, y)] for step in range(0, 70, 10)))
            return
        self.mouse("mousePressed", x, y, button="left", clickCount=1)
        for step in range(10, 70, 10):
            self.mouse("mouseMoved", x + step, y, button="left", buttons=1)
        self.mouse("mouseReleased", x + 60, y, button="left", clickCount=1)


@pytest.fixture(scope="session", params=SCREENS)
def page(request):
    opened = Page(*SCREENS[request.param])
    yield opened
    opened.driver.quit()
