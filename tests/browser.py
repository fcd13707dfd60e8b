"""Chromium without a screen, and a page in it that takes real keys and clicks."""

import itertools
import json
import os
import shutil
import subprocess
import threading
import time
from contextlib import contextmanager

import pytest

PATIENCE = 60  # Seconds, after which the browser is ended and the test fails.
KEY_CODES = {"Tab": 9, " ": 32, "End": 35, "Home": 36, "ArrowRight": 39}


def chromium(folder):
    """Return the start of a command."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not on PATH")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --allow-file-access-from-files"
    )
    root = hasattr(os, "geteuid") and os.geteuid() == 0
    return [
        browser,
        *["--no-sandbox"] * root,
        *flags.split(),
        f"--user-data-dir={folder / 'profile'}",
    ]


class Tab:
    """The DevTools protocol, over the browser's own pipes."""

    def __init__(self, process):
        self._process, self._ids, self._session, self._unread = process, itertools.count(1), {}, b""
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)

    def call(self, method, **params):
        request = {"id": next(self._ids), "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while True:
            while b"\0" not in self._unread:
                more = self._process.stdout.read(2**20)
                assert more, "The browser has ended."
                self._unread += more
            message, _, self._unread = self._unread.partition(b"\0")
            if (answer := json.loads(message)).get("id") == request["id"]:
                assert "error" not in answer, answer
                return answer["result"]

    def value(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def wait_for(self, expression):
        while not self.value(expression):
            time.sleep(0.02)

    def open(self, page, width=1100):
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.call("Page.navigate", url=page.as_uri())
        self.wait_for(f"document.URL == '{page.as_uri()}' && document.readyState == 'complete'")

    def press(self, key):
        for kind in ("keyDown", "keyUp"):
            self.call(
                "Input.dispatchKeyEvent", type=kind, key=key, windowsVirtualKeyCode=KEY_CODES[key]
            )

    def box(self, selector):
        """Scroll to an element, and return where it is in the window."""
        element = f"document.querySelector('{selector}')"
        self.value(f"{element}.scrollIntoView({{block: 'center'}})")
        return self.value(f"{element}.getBoundingClientRect().toJSON()")

    def drag(self, selector, start, end):
        """Move the mouse with its button down, between two shares of an element's width."""
        box = self.box(selector)
        for kind, share in (("mousePressed", start), ("mouseMoved", end), ("mouseReleased", end)):
            place = {"x": box["x"] + share * box["width"], "y": box["y"] + box["height"] / 2}
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **place)


@contextmanager
def new_tab(folder):
    pipes = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
    command = [*pipes, *chromium(folder), "--remote-debugging-pipe"]
    with subprocess.Popen(
        command, bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        watch = threading.Timer(PATIENCE, process.kill)
        watch.start()
        try:
            yield Tab(process)
        finally:
            watch.cancel()
            process.terminate()
