"""Screens, awkward names, and fingers."""

import time

PHONE = {"viewport": {"width": 390, "height": 664}, "has_touch": True, "is_mobile": True}
LAPTOP = {"viewport": {"width": 1280, "height": 760}}
FILE_NAME = "<img src=x onerror=alert(1)> & é.wav"
PRESET_NAME = "<b onclick=alert(1)>蜂 " + "and a very long name " * 4 + "too"


def control(page, name):
    return page.locator(f'[data-name="{name}"]')


def tab(page, name):
    page.locator(f'button[data-tab="{name}"]').dispatch_event("click")


def rest(page):
    """For longer than a double tap, or a pause within a gesture, may take."""
    page.wait_for_timeout(600)


def dial(page, name):
    return control(page, name).locator(".dial")


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def double_click(page, locator):
    """With times of its own, since a busy machine may be slow to send the second click."""
    session, (x, y), now = page.context.new_cdp_session(page), centre(locator), time.time()
    for number, kind in enumerate(["mousePressed", "mouseReleased"] * 2):
        event = {"type": kind, "x": x, "y": y, "button": "left", "clickCount": 1 + number // 2}
        session.send("Input.dispatchMouseEvent", {**event, "timestamp": now + 0.05 * number})


class Fingers:
    """Real touches, one on each of the named controls."""

    def __init__(self, page, *names):
        self._session = page.context.new_cdp_session(page)
        self._places = [centre(control(page, name)) for name in names]
        self._touch("touchStart", [0] * len(names))

    def raise_by(self, *pixels):
        for share in (0.5, 1):
            self._touch("touchMove", [share * up for up in pixels])

    def slide_by(self, across, up=0):
        """The first finger, in ten steps."""
        ((x, y),) = self._places
        for step in range(1, 11):
            points = [{"id": 0, "x": x + across * step / 10, "y": y - up * step / 10}]
            self._session.send(
                "Input.dispatchTouchEvent", {"type": "touchMove", "touchPoints": points}
            )
        return self

    def lift(self):
        self._touch("touchEnd", [])

    def _touch(self, kind, ups):
        places = enumerate(zip(self._places, ups, strict=False))
        points = [{"id": n, "x": x, "y": y - up} for n, ((x, y), up) in places]
        self._session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
