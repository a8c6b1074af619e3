"""The messages that the page "Warnings" quotes, each as its parts between numbers and names."""

import re
from pathlib import Path

_PAGE = (Path(__file__).parents[1] / "docs" / "warnings.md").read_text("utf-8")
QUOTED = [
    re.sub(r"\s*^> ", " ", quote.replace("\\", ""), flags=re.MULTILINE).strip().split("…")
    for quote in re.findall(r"(?:^> .*\n)+", _PAGE, re.MULTILINE)
]


def is_quoted(message):
    return any(re.search(".*".join(map(re.escape, parts)), message, re.DOTALL) for parts in QUOTED)
