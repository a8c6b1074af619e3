"""Run the examples of the manual, and save the picture that follows each.

python docs/pictures.py [page ...]

The tests use `run_examples` too, to check what each example prints.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]

# A block of Python, then perhaps what it prints, and then perhaps what it draws
EXAMPLE = re.compile(
    r"```python\n(.*?)```\n(?:\n```text\n(.*?)```\n)?(?:\n!\[[^\]]*\]\(([^)]+)\))?", re.DOTALL
)


class Example(NamedTuple):
    printed: str
    shown: str  # the output as the page has it, if it does
    figure: Any  # None if nothing was drawn
    picture: Path | None  # the file that the page shows


def run_examples(page: Path) -> Iterator[Example]:
    """Run them in turn, in an empty folder with the files that a reader is told to download."""
    namespace: dict[str, Any] = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(),
    ):
        shutil.copy(ROOT / "notebooks" / "bracket.tar.xz", folder)
        for code, shown, picture in EXAMPLE.findall(page.read_text("utf-8")):
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(code, namespace)
            figure = plt.gcf() if plt.get_fignums() else None
            yield Example(
                output.getvalue(), shown, figure, page.parent / picture if picture else None
            )
            plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        for example in run_examples(page):
            if example.picture:
                example.figure.savefig(example.picture, dpi=100)
