"""Split MATLAB or Octave text into statements, and tell which are sure to run. Nothing is run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from testbed.exceptions import InputError

# After a name or a closing bracket, an apostrophe transposes.
STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""

_DEEPEST_BRACKETS = 30
_OPENERS = ("if", "for", "parfor", "while", "switch", "try", "do", "unwind_protect", "spmd")
_CLOSERS = (
    *("end", "endif", "endfor", "endparfor", "endwhile", "endswitch", "endspmd", "endfunction"),
    *("until", "end_try_catch", "end_unwind_protect"),
)
_BRANCHES = ("else", "elseif", "case", "otherwise", "catch", "unwind_protect_cleanup")
_KEYWORD = "|".join((*_OPENERS, *_CLOSERS, *_BRANCHES, "function", "return"))

_BLOCK_MARK = re.compile(r"^[^\S\n]*[%#]([{}])[^\S\n]*$", re.MULTILINE)
_COMMENT = re.compile(rf"({STRING})|(\.\.\.)[^\n]*|[%#][^\n]*")
_IN_BRACKETS = re.compile(rf"{STRING}|(?P<open>[(\[{{])|(?P<close>[)\]}}])")
_OUTSIDE_BRACKETS = re.compile(
    rf"{_IN_BRACKETS.pattern}|\.\.\.\n|(?P<stop>[;,\n]+)"
    rf"|(?<![\w.])(?P<keyword>{_KEYWORD})\b(?![ \t]*=[^=])"
)
_ALWAYS = re.compile(r"if\s*(1|true|\(\s*(1|true)\s*\))")


@dataclass(frozen=True)
class Statement:
    line: int
    text: str  # without comments, but with their line ends
    condition: str  # why it may not run, as in "inside the 'if' of line 3"; empty if it surely does


def statements(text: str, path: Path) -> Iterator[Statement]:
    """The file's first function is the one that is called, unless a script comes before it."""
    blocks: list[str] = []  # the condition inside each open block
    ended, begun = "", False
    for line, keyword, code in _split(_without_comments(text, path), path):
        outer = blocks[-1] if blocks else ""
        inside = outer or f"inside the '{keyword}' of line {line}"
        if keyword in _OPENERS:
            blocks.append(outer if _ALWAYS.fullmatch(code) else inside)
        elif keyword in _BRANCHES and blocks:
            blocks[-1] = inside
        elif keyword in _CLOSERS and blocks:
            blocks.pop()
        elif keyword == "function" and begun:
            ended = ended or f"in or after the further function of line {line}"
        elif keyword and keyword != "function":
            ended = ended or f"after the '{keyword}' of line {line}"
        begun |= keyword == "function" or "=" in code
        yield Statement(line, code, ended or (blocks[-1] if blocks else ""))


def _without_comments(text: str, path: Path) -> str:
    kept, position, depth = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                kept.append(text[position : mark.start()])
                position = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append("\n" * text.count("\n", position, mark.end()))
                position = mark.end()
    if depth:
        line = text.count("\n", 0, position) + 1
        raise InputError(
            f"{path}, line {line}: this block comment never ends. End it with a line that holds "
            "only %}"
        )
    return _COMMENT.sub(lambda found: found[1] or found[2] or "", "".join(kept) + text[position:])


def _split(text: str, path: Path) -> Iterator[tuple[int, str, str]]:
    """Each statement's line, its keyword if it starts with one, and its text."""
    line, counted, start, keyword = 1, 0, 0, ""
    for end, next_start, next_keyword in _breaks(text + "\n", path):
        if code := text[start:end].strip():
            first = text.index(code[0], start)
            line, counted = line + text.count("\n", counted, first), first
            yield line, keyword, code
        start, keyword = next_start, next_keyword


def _breaks(text: str, path: Path) -> Iterator[tuple[int, int, str]]:
    """Where one statement ends and the next starts. A keyword needs no separator before it."""

    def refusal(position: int, problem: str) -> InputError:
        line = text.count("\n", 0, position) + 1
        return InputError(f"{path}, line {line}: this '{text[position]}' {problem}")

    position, opened = 0, list[int]()
    while found := (_IN_BRACKETS if opened else _OUTSIDE_BRACKETS).search(text, position):
        position = found.end()
        if found.lastgroup == "open":
            opened.append(found.start())
            if len(opened) > _DEEPEST_BRACKETS:
                raise refusal(found.start(), f"is more than {_DEEPEST_BRACKETS} brackets deep")
        elif found.lastgroup == "close":
            if not opened:
                raise refusal(found.start(), "closes no bracket")
            opened.pop()
        elif found.lastgroup == "stop":
            yield found.start(), position, ""
        elif found.lastgroup == "keyword":
            yield found.start(), found.start(), found[0]
    if opened:
        raise refusal(opened[0], "is never closed. The file may be cut off")
    yield len(text), len(text), ""
