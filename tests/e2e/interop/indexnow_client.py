"""Submits the pages 0, 1 and 2 of a site. Arguments: the endpoint, the site's URL, its key."""

import sys
from urllib.parse import urlsplit

from index_now import IndexNowAuthentication, submit_url_to_index_now, submit_urls_to_index_now

endpoint, site, key = sys.argv[1:]
proof = IndexNowAuthentication(urlsplit(site).netloc, key, f"{site}{key}.txt")
# Always name the endpoint: the default is a public service.
submit_url_to_index_now(proof, f"{site}0", endpoint=endpoint)
submit_urls_to_index_now(proof, [f"{site}1", f"{site}2"], endpoint=endpoint)
