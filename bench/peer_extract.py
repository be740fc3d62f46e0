"""trafilatura prints the pages' text as a JSON list: python peer_extract.py [--links] PAGE..."""

import json
import sys
from pathlib import Path

from trafilatura import extract  # type: ignore[import-not-found, unused-ignore]

pages = [Path(argument) for argument in sys.argv[1:] if argument != "--links"]
options = {"output_format": "markdown", "include_links": True} if "--links" in sys.argv else {}
json.dump([extract(page.read_bytes(), **options) or "" for page in pages], sys.stdout)
