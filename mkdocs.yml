site_name: bilevel-milp
site_description: Solve bilevel Pyomo models on HiGHS, and check every answer.
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Start:
      - tutorial.md
      - modelling.md
      - migrating.md
  - How to:
      - decisions.md
      - explaining.md
      - results.md
      - latex.md
      - methods.md
      - comparing.md
      - certificates.md
      - cluster.md
  - Kinds of problem:
      - pessimistic.md
      - integer-followers.md
      - nonlinear.md
      - levels.md
      - Hours and scenarios: decomposition.md
      - Shortest paths: networks.md
      - applications.md
  - Look up:
      - reference.md
      - api.md
      - status.md
      - command.md
      - files.md
      - certificate-format.md
      - generators.md
      - classic-methods.md
      - glossary.md
      - bibliography.md
  - Background:
      - mathematics.md
      - performance.md
      - architecture.md
  - Notebooks:
      - notebooks/01_first_model.md
      - notebooks/02_big_m_against_sos1.md
      - notebooks/03_indifferent_follower.md
      - notebooks/04_motor_plan.md
      - notebooks/05_markets.md
      - notebooks/06_pessimistic.md
      - notebooks/07_interdiction.md
      - notebooks/08_classic_methods.md
      - notebooks/09_highway.md
      - notebooks/10_biofuel.md
      - notebooks/11_bidding_study.md
      - notebooks/12_nonlinear_methods.md
