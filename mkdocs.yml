site_name: crowdbid
use_directory_urls: false  # so that the site also opens from disk
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            inherited_members: true
            filters: ["!^_", "!^model_"]
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - tutorial.md
  - Tasks:
      - payment-rules.md
      - strategies.md
      - equilibrium.md
      - day.md
      - long-run.md
      - inputs.md
      - sweeps.md
      - results.md
      - figures.md
  - Background:
      - model.md
      - findings.md
      - paper-tables.md
      - methods.md
      - performance.md
  - Reference:
      - glossary.md
      - building-blocks.md
      - configuration.md
      - formats.md
      - Python:
          - reference/markets.md
          - reference/scenarios.md
          - reference/mechanisms.md
          - reference/regret.md
          - reference/agents.md
          - reference/experiments.md
          - reference/rl.md
          - reference/plots.md
      - architecture.md
