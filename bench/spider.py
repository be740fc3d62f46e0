"""Scrapy saves the listed pages: python spider.py URLS FOLDER"""

import sys
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from scrapy import Spider  # type: ignore[import-not-found, unused-ignore]
from scrapy.crawler import CrawlerProcess  # type: ignore[import-not-found, unused-ignore]

SETTINGS = {
    # The pages hold meta-refresh tags that point outside.
    "METAREFRESH_ENABLED": False,
    "REDIRECT_ENABLED": False,
    "RETRY_ENABLED": False,
    "ROBOTSTXT_OBEY": False,
    "HTTPPROXY_ENABLED": False,
    "TELNETCONSOLE_ENABLED": False,
    "DOWNLOAD_DELAY": 0,
    "CONCURRENT_REQUESTS": 50,
    # The sites differ only in their ports, so to Scrapy they are one domain.
    "CONCURRENT_REQUESTS_PER_DOMAIN": 50,
    "LOG_LEVEL": "ERROR",
}


class Saver(Spider):  # type: ignore[misc, unused-ignore]
    name = "saver"

    def parse(self, response: Any, **_: Any) -> None:
        file = Path(sys.argv[2], unquote(urlsplit(response.url).path).lstrip("/"))
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(response.body)


if __name__ == "__main__":
    process = CrawlerProcess(SETTINGS)
    process.crawl(Saver, start_urls=Path(sys.argv[1]).read_text().split())
    process.start()
