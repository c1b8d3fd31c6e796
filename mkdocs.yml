site_name: ecgcodec
site_description: Small multilead ECG archives with a proven error bound, and repair of lost leads.
copyright: MIT License. ecgcodec is not a medical device.
strict: true
validation:
  omitted_files: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
  palette:
    primary: blue grey

extra_css: [tables.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]

nav:
  - Getting started: index.md
  - Guides:
      - Archives: archives.md
      - Inputs and outputs: inputs.md
      - Tables and arrays: tables.md
      - Hospital files: hospital-files.md
      - Viewing records: viewer.md
      - Training from an archive: training.md
      - Choosing a bound: choosing-a-bound.md
      - Repairing leads: repair.md
      - Electrodes, cables and slips: electrodes.md
      - Missing leads: missing-leads.md
      - Beats: beats.md
      - Measuring: measuring.md
  - Evidence:
      - Intervals: evidence-intervals.md
      - Diagnoses: evidence-diagnoses.md
      - Waves and beats: evidence-waves.md
  - Reference:
      - Python interface: api.md
      - Glossary: glossary.md
      - Benchmarks: benchmarks.md
      - Lossless compression: lossless.md
      - Architecture: architecture.md
  - File format:
      - Archives: format.md
      - One record as bytes: format-standalone.md
      - Lossless method: format-lossless.md
      - Lossy method: format-lossy.md
      - Plain methods: format-plain.md
      - Envelopes: format-envelopes.md
      - Envelopes of hospital files: format-hospital.md
