#!/bin/sh
# For `lcc pull --exec`: builds the SWISH++ index INDEX from the pulled pages.
set -eu

index=$(realpath "${1:?usage: lcc pull DIR --mime text/html --exec \"$0 INDEX\"}")
cd "${LCC_DIR:?run this through lcc pull --exec}"

# index++ can add to an index, but cannot forget a word or a page, so it starts afresh.
# It reads one name a line. Without -p 101 it drops the words that every page has.
find . -path ./.lcc -prune -o -type f ! -path '*
*' -print |
    index++ -e 'html:*' -p 101 -i "$index.new" -
mv "$index.new" "$index"
