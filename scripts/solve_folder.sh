#!/bin/sh
# Solves every case in a folder, one after another: solve_folder.sh CASES RESULTS [options of goc3solve solve]
[ $# -ge 2 ] || { echo "usage: $0 CASES RESULTS [options of goc3solve solve]" >&2; exit 2; }
cases=$1 results=$2 status=0
shift 2
mkdir -p -- "$results" || exit 2
for case in "$cases"/*.json "$cases"/*.json.gz; do
    [ -f "$case" ] || continue
    name=$(basename -- "$case" .gz)
    goc3solve solve --output "$results/${name%.json}.solution.json" "$@" -- "$case" || status=1
done
exit $status
