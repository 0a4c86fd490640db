"""The examples that open each command's help. All of them run on the built-in networks."""

EXAMPLES = {
    "run": {
        "run commute --actuators field --out out": "a built-in road; then open out/report.html",
        "run commute --controller alinea --from 07:00 --to 08:30": "local feedback, for part of the day",
        "run --config out/settings.toml --seed 1 --out again": "repeat a result, with one change",
    },
    "plan": {"plan commute --at 07:30 --agents 3 --out out": "one plan, shared among three agents"},
    "train": {"train commute-monday commute-tuesday --out law": "then `run … --history … --law law`"},
    "compare": {
        "compare commute --actuators field --noise 0,0.1 --seeds 3 --out out": "with a report",
        "compare --days commute-monday commute-tuesday": "each day, with the others as history",
    },
    "scale": {"scale corridor:40 --agents 1,2,4 --out out": "one road, cut into more and more regions"},
    "report": {
        "report out --format html,pdf,csv": "the page, each plot and each table",
        "report out again --out both.html": "two runs side by side",
    },
    "region": {"region rehearse commute --agents 3 --out out": "three operators, and a stand-in for IRIS"},
    "convert": {
        "convert commute --out my-road": "tables that you can edit",
        'convert map.osm --freeway "A 391" --direction north --out a391': "a corridor from a map",
        "convert metro_config.xml --freeway I-35E --direction north --out i35e": "a corridor from IRIS",
        "convert commute --out my-road.xlsx": "one workbook that you can edit",
    },
    "check": {"check my-road": "what was read, and what is wrong with it"},
    "route": {"route detour --interval 10 --out out": "new split ratios every ten minutes"},
    "assign": {"assign town --out out": "the flows at which no driver gains by another route"},
    "signals": {"signals town --out out": "the signals and expansions of the example's design.toml"},
    "due": {"due bridges --out out": "who leaves when, and by which bridge"},
    "reproduce": {"reproduce admm --quick": "the paper on which the controller is built"},
}
