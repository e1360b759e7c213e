import re
import runpy
from pathlib import Path

import pytest

from gnss_ins_ukf.config import Config
from gnss_ins_ukf.config.schema import settings_of

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
KEYS = {item.key for item in settings_of(Config)}
SECTIONS = "|".join({key.split(".")[0] for key in KEYS if "." in key})


def test_the_parameter_page_is_current():
    page = runpy.run_path(str(ROOT / "scripts" / "parameter_page.py"))["page"]()
    assert (ROOT / "docs" / "parameters.md").read_text(encoding="utf-8") == page + "\n"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_parameter_names_exist(page):
    text = page.read_text(encoding="utf-8")
    links = re.findall(r"\]\((?!http)([^)#]+)[^)]*\)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
    named = set(re.findall(rf"`((?:{SECTIONS})\.(?!csv|py|yaml)[a-z0-9_]+)[`:=]", text))
    assert named - KEYS == set()
