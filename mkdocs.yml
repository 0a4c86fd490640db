# The manual as a site: pip install ".[docs]", then `mkdocs build`, or `mkdocs serve` to read it.
site_name: rampmesh
site_dir: build/manual
strict: true
use_directory_urls: false # so that the built pages also open from a folder
hooks: [scripts/manual.py]
theme:
  name: material
  font: false # the site fetches nothing
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions: [pymdownx.superfences, { toc: { permalink: true } }]
validation:
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
  - How to:
      - From detector files to a decision: decision.md
      - Rank the meters of your road: own-road.md
      - Control a day not seen: unseen-days.md
      - Start from a workbook: workbook.md
      - Start from a map: maps.md
      - Start from IRIS: iris.md
      - A whole network: networks.md
      - Measure your bottlenecks: measure.md
      - Start from detector data: calibration.md
      - Validate the model: validation.md
      - Try your own controller: own-controller.md
      - Simulate and differentiate: model.md
      - Train a policy: learning.md
      - Control a SUMO simulation: sumo.md
      - Run your own region: regions.md
      - Run on a cluster: deployment.md
  - Understand:
      - The method: method.md
      - Benchmarks: benchmarks.md
      - Glossary: glossary.md
      - Architecture: architecture.md
  - Reference:
      - Commands: commands.md
      - Python: python.md
      - Running: control.md
      - Meters and signs: field.md
      - Baselines: baselines.md
      - Comparing controllers: compare.md
      - Alternatives: alternatives.md
      - Plants: plants.md
      - Detectors: estimation.md
      - Faults: faults.md
      - Memory and signals: limits.md
      - Scaling studies: scaling.md
      - Scenarios: scenarios.md
      - Imported formats: imported-formats.md
      - Detector files: detectors.md
      - Results: results.md
      - Reports: report.md
  - Planning tools:
      - Routing: routing.md
      - Assignment: assign.md
      - Signals: signals.md
      - Dynamic equilibrium: due.md
      - Reproducing the papers: reproduce.md
