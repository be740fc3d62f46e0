"""Reads Prometheus text from the file named, and prints each family's type as JSON."""

import json
import sys
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

families = list(text_string_to_metric_families(Path(sys.argv[1]).read_text()))
types = {family.name: family.type for family in families}
assert len(types) == len(families), "a family is given twice"
assert all(family.documentation for family in families), "a family has no help"
print(json.dumps(types))
