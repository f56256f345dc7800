"""A Markdown extension for the site. SuperFences reads a block's `title=NAME` only in quotes."""

import re
from typing import Any

from markdown import Extension, Markdown
from markdown.preprocessors import Preprocessor

_PRIORITY = 40  # ahead of SuperFences' own preprocessors


class _Quoting(Preprocessor):
    def run(self, lines: list[str]) -> list[str]:
        return [re.sub(r"^(```\w+ title=)([^\s\"]+)$", r'\1"\2"', line) for line in lines]


class FenceTitles(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(_Quoting(md), "fence_titles", _PRIORITY)


def makeExtension(**config: Any) -> FenceTitles:
    return FenceTitles(**config)
