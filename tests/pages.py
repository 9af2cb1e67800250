"""Read a page as a browser would."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

_TAGS = "html head meta title style body h1 h2 p nav a dl dt dd div img details summary "
_TAGS += "table thead tbody tr th td"
_SVG = "{http://www.w3.org/2000/svg}"


class Page(HTMLParser):
    """Fails on any markup that could run or load something, and on a chart with an axis unlabelled."""

    def __init__(self, path):
        super().__init__()
        self.pieces, self.rows, self.charts, self._in_cell = [], [], {}, False
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.pieces)
        assert "url(" not in self.text and "@import" not in self.text

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        assert tag in _TAGS.split()
        assert attributes.get("href", "#").startswith("#")
        assert not any(name.startswith("on") for name in attributes)
        if tag == "img":
            self.charts[attributes["alt"]] = self._texts(attributes["src"])
        elif tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.pieces.append(data.strip())
        if self._in_cell:
            self.rows[-1][-1] += data

    def row(self, *start):
        """The first row of a table that begins so."""
        return next(row for row in self.rows if tuple(row[: len(start)]) == start)

    @staticmethod
    def _texts(source):
        svg = ElementTree.fromstring(base64.b64decode(source.removeprefix("data:image/svg+xml;base64,")))
        assert not [*svg.iter(f"{_SVG}script"), *svg.iter(f"{_SVG}image")]
        axes = [group for group in svg.iter(f"{_SVG}g") if group.get("id", "").startswith("matplotlib.axis")]
        assert len(axes) == 2
        for axis in axes:
            assert axis.find(f"{_SVG}g/{_SVG}text") is not None, "an axis has no label"
            assert len(axis.findall(f"{_SVG}g/{_SVG}g/{_SVG}text")) >= 2, "an axis has no scale"
        texts = ["".join(text.itertext()) for text in svg.iter(f"{_SVG}text")]
        assert not any("mathdefault" in text for text in texts)
        return texts
