"""A Sphinx extension that lets the pages be plain Markdown, free of directives and linking out of docs/."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

ROOT = Path(__file__).parents[2]
FOLDER = "listings"
# A Markdown link's target outside docs/, without its anchor.
OUTSIDE = re.compile(r"(?<=\]\()\.\./([^)#]+)")


def front_page() -> str:
    """The README. Its table of pages gives the sidebar, so a page that is missing there fails the build."""
    readme = (ROOT / "README.md").read_text("utf-8")
    pages = re.findall(r"\]\(docs/([\w-]+)\.md\)", readme.partition("\n## Documentation\n")[2])
    # Make its links relative to docs/, like those of any other page.
    text = re.sub(r"\]\((?!#|\w+:)", "](../", readme).replace("](../docs/", "](")
    contents = "\n".join(dict.fromkeys(pages))
    return f"{text}\n```{{toctree}}\n:hidden:\n\n{contents}\n```\n"


def is_code(target: str) -> bool:
    path = ROOT / target
    return path.is_dir() or (path.suffix == ".py" and path.exists())


def listing_name(target: str) -> str:
    return f"{FOLDER}/{'-'.join(Path(target).with_suffix('').parts)}.rst"


def listing(target: str) -> str:
    """A page that shows a script, or the scripts of a folder."""
    path = ROOT / target
    lines = [":orphan:\n", f"``{target}``", "=" * (len(target) + 4)]
    for script in sorted(path.glob("*.py")) if path.is_dir() else [path]:
        if path.is_dir():
            lines += [f"\n``{script.name}``", "-" * (len(script.name) + 4)]
        lines += [f"\n.. literalinclude:: /../{script.relative_to(ROOT).as_posix()}", "   :language: python"]
    return "\n".join(lines) + "\n"


def write_listings(app: Sphinx) -> None:
    docs = Path(app.srcdir)
    shutil.rmtree(docs / FOLDER, ignore_errors=True)
    (docs / FOLDER).mkdir()
    texts = [front_page(), *(page.read_text("utf-8") for page in docs.glob("*.md"))]
    for target in filter(is_code, OUTSIDE.findall("\n".join(texts))):
        (docs / listing_name(target)).write_text(listing(target), "utf-8")


def site_target(link: re.Match[str]) -> str:
    """MyST offers any other file for download, and warns of one that does not exist."""
    if link[1] == "README.md":
        return "index.md"
    return listing_name(link[1]) if is_code(link[1]) else link[0]


def adapt_page(app: Sphinx, docname: str, source: list[str]) -> None:
    text = front_page() if docname == "index" else source[0]
    source[0] = OUTSIDE.sub(site_target, text)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_listings)
    app.connect("source-read", adapt_page)
