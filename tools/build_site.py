"""Build the manual into site/: `python -m tools.build_site`. It needs the `docs` extra.

A broken link or anchor fails the build, and so does a page that the navigation lacks.
"""

import re
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

CONFIG = Path(__file__).parents[1] / "zensical.toml"


def _pages(nav: Any) -> Iterator[str]:
    if isinstance(nav, str):
        yield nav
    else:
        for entry in nav.values() if isinstance(nav, dict) else nav:
            yield from _pages(entry)


def _problems(config: Path) -> Iterator[str]:
    """Zensical checks links to pages and anchors, but not the navigation or links to files."""
    docs = (config.parent / "docs").resolve()
    listed = set(_pages(tomllib.loads(config.read_text("utf-8"))["project"]["nav"]))
    written = {page.relative_to(docs).as_posix() for page in docs.rglob("*.md")}
    yield from (f"docs/{page} is not in the nav of {config.name}" for page in written - listed)
    yield from (
        f"{page} is in the nav of {config.name}, but not in docs/" for page in listed - written
    )
    for page in written:
        for target in re.findall(r"\]\((?!https?:)([^)#\s]+)", (docs / page).read_text("utf-8")):
            path = ((docs / page).parent / target).resolve()
            if not (path.is_file() and path.is_relative_to(docs)):
                yield f"docs/{page} links to {target}, which is no file in docs/"


def build(config: Path = CONFIG) -> int | str:
    """Give what `sys.exit` takes: 0, another status, or a message."""
    if problems := sorted(_problems(config)):
        return "\n".join(problems)
    command = [sys.executable, "-m", "zensical", "build", "--strict", "--clean", "-f", str(config)]
    return subprocess.run(command, cwd=CONFIG.parent).returncode


if __name__ == "__main__":
    sys.exit(build())
