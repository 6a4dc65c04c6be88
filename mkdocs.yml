site_name: filterbench
site_description: Find bugs in Kalman, ensemble and particle filters, and compare them with error bars
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - index.md
  - tutorial.md
  - league.md
  - User guide:
      - own-filter.md
      - checks.md
      - own-model.md
      - languages.md
      - experiment-files.md
      - problems.md
      - metrics.md
      - python.md
      - own-data.md
      - logs.md
      - submitting.md
      - autodiff.md
      - tuning.md
      - reports.md
      - regression-gate.md
      - running.md
  - Methods and findings:
      - methods.md
      - smoothers.md
      - adaptive-filters.md
      - ocean.md
      - reading-claims.md
      - reproduction.md
      - recent-settings.md
      - Leaderboard: leaderboard/leaderboard.md
      - trust.md
      - found.md
      - performance.md
  - Reference:
      - api.md
      - protocol.md
      - glossary.md
      - architecture.md
not_in_nav: /leaderboard/
exclude_docs: /hooks.py
hooks: [docs/hooks.py]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions: [md_in_html, pymdownx.highlight, pymdownx.superfences, tables]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
