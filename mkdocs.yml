site_name: bayeslm
site_description: Long memory, structural breaks, or both?
site_dir: build/site
use_directory_urls: false  # so that the pages open from a folder too

theme:
  name: material
  font: false  # the default fonts come from another host
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [style.css]

exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/render_notebooks.py]
watch: [bayeslm, notebooks]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - def_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            extensions: [docs/render_docstrings.py]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - methods.md
  - Notebooks:
      - notebooks/1-first-steps.md
      - notebooks/2-model-comparison.md
      - notebooks/3-volatility-forecasting.md
      - notebooks/4-true-or-spurious-memory.md
      - notebooks/5-regimes-trends-unit-roots.md
  - The change-point model:
      - model.md
      - sampling.md
      - evidence.md
      - forecasting.md
      - saved-fits.md
      - performance.md
  - Other methods:
      - memory.md
      - arfima.md
      - level-shifts.md
      - markov-switching.md
      - trends.md
  - Files and commands:
      - command-line.md
      - report.md
      - reading-files.md
      - realized-measures.md
  - API reference:
      - api/change-point.md
      - api/comparisons.md
      - api/likelihood.md
      - api/inference.md
      - api/data.md
      - api/report.md
  - Help and evidence:
      - troubleshooting.md
      - limits.md
      - measurements.md
      - validation.md
      - contributing.md
