"""What the manual takes from the code, as lines of Markdown."""

from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    def line(cells: Sequence[object]) -> str:
        return "| " + " | ".join(" ".join(str(cell).split()) for cell in cells) + " |"

    return [line(header), "|---" * len(header) + "|", *map(line, rows)]
