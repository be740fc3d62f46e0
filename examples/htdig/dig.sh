#!/bin/sh
# Brings DIR/pages up to date, and has ht://Dig index that copy. Other arguments go to lcc.
set -eu

mkdir -p "${1:?usage: $0 DIR [--server URL] [--provider ID] [--prefix URL]}/db"
dir=$(realpath "$1")
shift

lcc pull "$dir/pages" --mime text/html "$@"
lcc query --format urls --mime text/html "$@" >"$dir/urls"

cat >"$dir/htdig.conf" <<END
database_dir: $dir/db
# The cache's list stands in for following links.
start_url: \`$dir/urls\`
max_hop_count: 0
limit_urls_to: ://
# Every URL is read from the copy, and never from its site.
local_urls: http://=$dir/pages/ https://=$dir/pages/
local_default_doc: index.html
local_urls_only: true
max_doc_size: 10000000
template_map: URLs urls $dir/result.txt
template_name: urls
END
# shellcheck disable=SC2016 # htsearch fills these in.
echo '$(URL) $(TITLE)' >"$dir/result.txt"

# Starting afresh forgets the removed pages. Searches use the old database until it is replaced.
htdig -i -a -c "$dir/htdig.conf"
for new in "$dir"/db/*.work*; do
    mv "$new" "${new%.work*}${new##*.work}"
done
