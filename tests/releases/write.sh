#!/usr/bin/env bash
# How the files in 1/ and 2/ were made: `write.sh N`, where `python -m rampmesh` is release N.
# Release 1 is commit 1a91360, and release 2 is 4a02bbe.
# They are never written again: they stand for what users have kept.
set -euo pipefail
here="$(cd "$(dirname "$0")" && pwd)"
cd "$(mktemp -d)" && cp -r "$here/given" .
old() { python -P -m rampmesh "$@"; }
plan=(--horizon 10 --no-report)
scenarios=(scenario run/scenario deployment/r1 deployment/r2 calibration routing/routed-scenario)
old convert given/road --out stored/scenario
old run given/road --agents 2 --schedule sync --actuators field --kill r2@07:10 "${plan[@]}" --out stored/run
old plan given/road --at 07:05 --controller central "${plan[@]}" --out stored/plan
old compare given/road --controllers central,alinea "${plan[@]}" --out stored/comparison
old scale given/road --at 07:05 --agents 2 --schedule sync "${plan[@]}" --out stored/scale
old region split given/road --agents 2 --out stored/deployment
old calibrate given/road given/readings.csv --iterations 3 --out stored/calibration
old route ladder --static --out stored/routing
old assign bridges --out stored/assignment
old signals town --starts 1 --max-assignments 20 --out stored/signals
old due bridges --max-iterations 2 --out stored/due
if (($1 >= 2)); then
    scenarios+=(road.xlsx days/2025-03-04 days/2025-03-05 regions/r1 regions/r2)
    old convert given/road --out stored/road.xlsx
    old calibrate given/road given/{readings,next-day}.csv --each-day --iterations 3 --out stored/days
    old run given/road --history given/road stored/scenario --agents 2 --schedule sync --in-one-process \
        --max-wait 240 --plant capacity-drop "${plan[@]}" --out stored/history
    old compare --days stored/days/2025-03-0{4,5} --controllers central,alinea --to 06:20 \
        "${plan[@]}" --out stored/day-by-day
    old region rehearse given/road --history given/road stored/scenario --agents 2 --dt 15 --in-one-process \
        "${plan[@]}" --keep stored/regions
    python -P "$here/interrupt.py"
    find stored '(' -name '*.key' -o -name '*.password' ')' -delete
    for kind in assignment signals due; do  # they name the examples by where the package is installed
        before=$(sha256sum <stored/$kind/summary.json)
        sed -i 's|"/.*/planning/examples/|"|' stored/$kind/summary.json
        after=$(sha256sum <stored/$kind/summary.json)
        sed -i "s/${before%% *}/${after%% *}/" stored/$kind/.rampmesh.json
    done
fi
python -P "$here/describe.py" scenarios "${scenarios[@]}" >"$here/$1/scenarios.json"
python -P "$here/describe.py" interface "$1" >"$here/$1/interface.json"
find stored -name '*.png' -delete
mv stored "$here/$1/"
rm -r "$PWD"
