# mkdocs build --strict -f tools/site/mkdocs.yml
site_name: hpcsdp
site_description: Fishing quotas under uncertainty, and trials of the rules that set them
docs_dir: ../../docs
site_dir: ../../site
use_directory_urls: false # so that it opens from the disk
validation: { omitted_files: warn, anchors: warn, unrecognized_links: warn }
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [hooks.py]
markdown_extensions: [tables, pymdownx.superfences, toc: { permalink: true }]
plugins:
  - search
  - mkdocs-jupyter: { execute: true, allow_errors: false, include_source: true, include: ["*.ipynb"], cache: false }
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            show_source: false
            show_bases: false
            docstring_style: google
            members: false
            extensions: [hooks.py:FencedExamples]
nav:
  - index.md
  - Get a quota:
      - tutorial.md
      - example.ipynb
      - tables.md
      - fitting.md
      - advice.md
  - Try a rule:
      - trials.md
      - plans.md
      - operating-models.md
  - Solve for a known stock:
      - solving.md
      - model.md
      - stability-and-risk.md
      - analysis.md
      - configuration.md
      - cluster.md
  - Solve for several states:
      - states.md
      - unseen.md
      - gallery.md
  - See the evidence:
      - validation.md
      - performance.md
  - Look up:
      - terms.md
      - commands.md
      - python.md
      - reference.md
      - files.md
      - design.md
