"""A phone that has been let in stays in."""

from playwright.sync_api import expect

from concat_server.control.network.secret import Secret
from tests.control.web.visit import PHONE, tab
from tests.support.daemon import Daemon
from tests.support.waiting import until


def test_it_outlasts_the_page_s_own_storage_but_not_a_new_secret(browser, presets):
    words = ("--backend", "file", "--presets", presets, "--preset", "low")
    from_afar = {"extra_http_headers": {"Via": "1.1 proxy"}, **PHONE}
    with Daemon(*words) as daemon, browser.new_context(**from_afar) as phone:
        page, home = phone.new_page(), f"http://127.0.0.1:{daemon.http_port}/ui"
        page.goto(f"{home}#key={Secret('concat').read()}")
        (cookie,) = until(phone.cookies, "the cookie")
        assert cookie["httpOnly"] and cookie["sameSite"] == "Strict"
        assert cookie["expires"] > page.evaluate("Date.now() / 1000") + 365 * 86_400
        page.evaluate("localStorage.clear()")  # As Safari does after a week.
        for status in (200, 401):
            page.reload()
            with page.expect_response("**/overview") as answer:
                tab(page, "Set list")
            assert answer.value.status == status
            Secret("concat").renew()
        expect(page.get_by_role("button", name="Unlock")).to_be_visible()
