"""The manual's pages, and the examples in them.

Every `sh` and `python` block is run, unless the line before it is `<!-- not run: REASON -->`.
"""

import re
import textwrap
from typing import NamedTuple

from tests.support.needs import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
FUSEKI_PAGE = ROOT / "docs/coming-from-fuseki.md"  # has a test of its own, which starts Fuseki
FENCED = re.compile(
    r"(?P<mark><!-- not run: [^\n]+ -->\s*?\n)?^(?P<indent> *)```(?P<language>\w*)\n"
    r"(?P<code>.*?)^(?P=indent)```",
    re.M | re.S,
)
# Set-up, which the test of a fresh clone covers.
_SET_UP = re.compile(r"(make|git|pip|pipx|cd|source|\.|pytest|python3? -m (venv|pip)) ")


class Block(NamedTuple):
    language: str
    code: str
    line: int


def blocks_to_run(text):
    found = []
    for match in FENCED.finditer(text):
        language, code = match["language"], textwrap.dedent(match["code"])
        if language in ("sh", "bash", "shell"):
            lines = code.replace("\\\n", " ").splitlines()
            language, code = "sh", "\n".join(line for line in lines if not _SET_UP.match(line))
        if language in ("sh", "python") and code.strip() and not match["mark"]:
            found.append(Block(language, code, text.count("\n", 0, match.start("code")) + 1))
    return found


def command_lines(text):
    """The program and arguments of each use of our commands that starts a line or a code span."""
    pattern = r"(?:^[ $]*(?:\w+=\S+ )*|`|\| |&& )(sparql-(?:loader|federator)) +([^\s`][^`\n]*)"
    return re.findall(pattern, text.replace("\\\n", " "), re.M)
