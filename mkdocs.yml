site_name: fleetgauge
use_directory_urls: false
theme:
  name: material
  font: false
markdown_extensions: [tables, toc, pymdownx.superfences, pymdownx.highlight]
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_signature_annotations: true
nav:
  - index.md
  - tutorial.md
  - Data in: [ingest.md, formats.md, settings.md]
  - Results: [reading-results.md, tables.md, cookbook.md, energy.md, packs.md, alerts.md, forecasts.md, report.md]
  - Estimation:
      - accuracy.md
      - health.md
      - methods.md
      - The papers:
          - papers/side-by-side.md
          - papers/kwak.md
          - papers/meng.md
          - papers/kim.md
          - papers/chen.md
  - Running it: [operations.md, lake.md, performance.md]
  - Python: [python-api.md, architecture.md]
