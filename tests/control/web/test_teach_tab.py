"""Teaching from the page."""

from tests.control.web.visit import tab
from tests.daemon.test_teaching import counts, serving
from tests.support.mouth import lay_out
from tests.support.waiting import until


def test_a_hit_is_taught_counted_shown_and_dropped(visit, tmp_path):
    lay_out(tmp_path)
    (tmp_path / "bare.yaml").write_text("corpus: kit\n")
    with serving(tmp_path) as daemon:
        page = visit(daemon.http_port)
        tab(page, "Teach")
        page.fill("input[list=samples]", "hat*")
        page.get_by_role("button", name="Teach new").tap()
        until(lambda: counts(daemon).get("hat*", 0) >= 3, "three examples")
        page.tap("#teaching")
        page.get_by_role("button", name="Turn One shot on").tap()
        ended = until(lambda: not daemon.ask("status/teaching") and daemon.ask("status/hits"))
        until(lambda: daemon.ask("status/hits") > ended + 2, "the last example to be in")
        count = counts(daemon)["hat*"]
        until(lambda: f"{count} examples" in page.text_content("#answers .sounding"), "the count")
        page.get_by_text("The last hit went to hat*.").wait_for()
        page.get_by_role("button", name="Edit hat*").tap()
        page.get_by_role("button", name="Drop hat hit 2 ").tap()
        until(lambda: counts(daemon) == {"hat*": count - 1})
        page.get_by_role("button", name="Drop this answer").tap()
        page.get_by_text("Name a sample").wait_for()
        assert not counts(daemon)
        page.close()
