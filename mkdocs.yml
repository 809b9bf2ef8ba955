site_name: gcmc-opt
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
nav:
  - Quick start: index.md
  - Tutorial: tutorial.md
  - Optimizing:
      - Choosing: choosing.md
      - The optimizers: optimizers.md
      - The Tuner: tuner.md
      - Several objectives: objectives.md
      - Fitting models: residuals.md
      - Results in any order: any-order.md
      - Jobs that fail: failures.md
      - Runs that last: long-runs.md
      - Trials in a spreadsheet: tables.md
      - Integers and constraints: constraints.md
      - The method: method.md
      - Moving from cma: from-cma.md
      - Optuna: optuna.md
      - Integrations: integrations.md
  - Policy search:
      - The Minitaur: environments.md
      - Policies: policies.md
      - Training aids: aids.md
      - The command line: cli.md
      - Comparing optimizers: comparing.md
      - Clusters: clusters.md
  - Sampling:
      - Coupled samples: sampling.md
      - Expectations: expectations.md
      - Noise in PyTorch: vae.md
      - Binary variables: binary.md
  - Results:
      - Test functions: results.md
      - Control tasks: control.md
      - The paper's claims: paper.md
  - Reference:
      - Glossary: glossary.md
      - Files and limits: formats.md
      - API: api.md
      - Architecture: architecture.md
