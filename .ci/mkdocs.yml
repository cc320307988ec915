site_name: jboot
site_description: A fast, differentiable bootstrap on JAX
docs_dir: ../docs
site_dir: ../build/site
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            extensions: [fences.py]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            show_bases: false
            show_if_no_docstring: true
            show_root_toc_entry: false
            show_source: false
            separate_signature: true
nav:
  - index.md
  - tutorial.md
  - choosing.md
  - migrating.md
  - The bootstrap: [data.md, statistics.md, engine.md, schemes.md, intervals.md, results.md, accuracy.md, diagnostics.md]
  - Other methods: [jackknife.md, tests.md]
  - Fields: [timeseries.md, regression.md, formulas.md, nonlinear.md, mixed.md, design.md, trees.md, clusters.md]
  - At scale: [jax.md, scale.md, streaming.md, processes.md, files.md]
  - Reference: [api.md, randomness.md, benchmarks.md, limits.md, architecture.md]
