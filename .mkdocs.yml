site_name: cgp
theme:
  name: material
  font: false
  features: [content.code.copy]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
nav:
  - Start: index.md
  - shapes.md
  - physics.md
  - gallery.md
  - Saying what you know:
      - cookbook.md
      - language.md
      - real-data.md
  - Using it:
      - report.md
      - questions.md
      - command-line.md
      - data-files.md
      - many-inputs.md
      - plots.md
      - scikit-learn.md
      - model-files.md
      - other-tools.md
  - How far to trust it:
      - method.md
      - truncation.md
      - honesty.md
      - conflicts.md
      - performance.md
      - reproduction.md
  - Plugins:
      - plugins/index.md
      - plugins/kernel.md
      - plugins/operator.md
      - plugins/sampler.md
      - plugins/search.md
      - plugins/noise.md
  - api.md
  - Contributing:
      - contributing.md
      - architecture.md
