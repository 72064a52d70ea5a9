"""MkDocs hooks: a reference from the docstrings, and formulas as MathML, which needs no script."""

import inspect
import re
from typing import Any

import griffe
from latex2mathml.converter import convert
from mkdocs.structure.files import File

import hpcsdp


class FencedExamples(griffe.Extension):
    """Fences for docstrings' examples. Markdown would take `>>>` for a quotation, and brackets for links."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Fence the examples of one object's docstring."""
        if text := obj.docstring:
            text.value = re.sub(r"^>>> .*?(?=\n\n|\Z)", "```pycon\n\\g<0>\n```", text.value, flags=re.S | re.M)


def on_files(files: Any, config: Any) -> Any:
    """Add the reference page."""
    lines = ["# Functions and classes", "Every name in `hpcsdp.__all__`. The modules that they live in are internal."]
    for name in sorted(set(hpcsdp.__all__) - {"__version__"}, key=str.swapcase):
        public = getattr(hpcsdp, name)
        methods = [each for each, value in vars(public).items() if inspect.isfunction(value) and each[0] != "_"]
        options = f"\n    options:\n      members: {methods}" * bool(methods)
        lines.append(f"::: {public.__module__}.{name}{options}")
    files.append(File.generated(config, "reference.md", content="\n\n".join(lines)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Turn blocks of mathematics into MathML."""

    def mathml(block: re.Match[str]) -> str:
        return "".join(f"<p>{convert(line, display='block')}</p>\n" for line in block[1].split("\\\\\n"))

    return re.sub(r"^```math\n(.*?)\n```$", mathml, markdown, flags=re.S | re.M)


def on_post_page(page_html: str, **_: Any) -> str:
    """Narrow the theme's table cells, which would push a wide table's last columns out of sight."""
    narrow = ".md-typeset table:not([class]) :is(th, td) { min-width: 0; padding: 0.3em 0.5em }"
    return page_html.replace("</head>", f"<style>{narrow}</style></head>", 1)
