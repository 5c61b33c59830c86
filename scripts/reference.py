"""Write docs/api.md and docs/settings.md anew: make docs"""

from pathlib import Path

from api_page import api_page
from settings_page import settings_page

DOCS = Path(__file__).parents[1] / "docs"
NOTICE = "<!-- `make docs` writes this page. Change its source, and run that. -->\n"


def generated_pages() -> dict[Path, str]:
    """Each generated page's file, and the text that it should have."""
    return {
        DOCS / "api.md": NOTICE + api_page(),
        DOCS / "settings.md": NOTICE + settings_page(),
    }


if __name__ == "__main__":
    for file, text in generated_pages().items():
        file.write_text(text, encoding="utf-8")
        print(f"Wrote {file}")
