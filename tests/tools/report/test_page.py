from html.parser import HTMLParser

from controller.tools.report.page import Page, Verdict
from controller.tools.report.plots import Chart, Curve, Mark

AWKWARD = '_<script>"$\\frac{$" & 焦点</svg>'


class Reader(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_the_page_stands_alone_and_users_text_stays_text():
    page = Page(AWKWARD, AWKWARD)
    page.heading(AWKWARD)
    page.paragraph(AWKWARD)
    page.table([AWKWARD], [[AWKWARD], [Verdict(AWKWARD, good=False)]])
    curves = [Curve(AWKWARD, [0, 1, 2], [1.0, None, 3.0]), Curve("empty", [], [], "dots")]
    page.plot(AWKWARD, Chart(AWKWARD, curves), marks=[Mark(1, AWKWARD)])
    reader = Reader(page.html())
    assert reader.texts.count(AWKWARD) == 12
    assert "svg" in reader.tags
    assert "script" not in reader.tags
    assert all(link.startswith("#") for link in reader.links)


def test_a_command_is_shown_as_code():
    page = Page("Title")
    page.fault("It broke.", "A lone ` stays.", "Run `m3 <b>`.")
    page.table(["Detail"], [["See `m3 doctor`."]])
    for text in ("A lone ` stays.", "Run <code>m3 &lt;b&gt;</code>.", "See <code>m3 doctor</code>."):
        assert text in page.html()
