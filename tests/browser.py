"""Looking at a page in a real browser."""

import html
import json
import os
import re
import shutil
from pathlib import Path

import pytest

from support import cli

ODD_NAME = '=1+1 </td><script>document.title="run"</script> $x^{$ 鱈'
_OPTIONS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync --allow-file-access-from-files --user-data-dir=profile"""


def chromium(*words):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not installed")
    return cli(*words, program=[browser, *_OPTIONS.split(), *["--no-sandbox"] * (os.geteuid() == 0)]).stdout


def seen_in_a_browser(page):
    """The title, the number of pictures and the words of a report. It must load nothing, and fit a narrow window."""
    source = Path(page).read_text()
    assert "<script" not in source
    assert all(address.startswith("data:") for address in re.findall(r'(?:src|href)="([^"]*)', source))
    # A frame of our own looks at the page, which has no script of its own and allows none.
    Path("frame.html").write_text(
        f'<iframe src="{page}" width="700" onload="const d = this.contentDocument; document.body.textContent = '
        "JSON.stringify([d.title, [...d.images].map(i => i.naturalWidth), d.documentElement.scrollWidth, "
        'd.body.innerText])"></iframe>'
    )
    dom = chromium("--dump-dom", Path("frame.html").resolve().as_uri())
    title, widths, width, words = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.S)[1]))
    assert min(widths) > 0
    assert width <= 700
    return title, len(widths), words
