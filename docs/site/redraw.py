"""Run the examples at full size, and replace the figures that docs/gallery.md shows."""

import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

DOCS = Path(__file__).parents[1]


def gallery() -> dict[str, list[str]]:
    """Each example's figures, from the page's links to images/gallery/<example>/<figure>."""
    page = (DOCS / "gallery.md").read_text("utf-8")
    figures: dict[str, list[str]] = {}
    for example, figure in re.findall(r"\(images/gallery/(\w+)/(\w+\.png)\)", page):
        figures.setdefault(example, []).append(figure)
    return figures


def keep(output: Path, example: str, figures: list[str]) -> None:
    folder = DOCS / "images" / "gallery" / example
    folder.mkdir(parents=True, exist_ok=True)
    for figure in figures:
        # A palette of 256 colours looks the same, in about a third of the bytes.
        image = Image.open(output / figure).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
        image.save(folder / figure, optimize=True)


def main() -> None:
    for example, figures in gallery().items():
        # An empty folder, or a backtest would resume from old fits.
        with TemporaryDirectory() as output:
            script = DOCS.parent / "examples" / f"{example}.py"
            subprocess.run([sys.executable, script, "--output", output], check=True)
            keep(Path(output), example, figures)


if __name__ == "__main__":
    main()
