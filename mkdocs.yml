site_name: hho_mpi
site_description: A parallel Hybrid High-Order solver for incompressible flow
strict: true
use_directory_urls: false  # so that the pages also open from the disk

theme:
  name: material
  font: false  # no page needs the network
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [site/style.css]
hooks: [docs/site/examples.py, docs/site/formulas.py]
exclude_docs: |
  *.py
  __pycache__/

validation:
  absolute_links: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - attr_list
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # read the source, and start no MPI
            filters: ["!^_"]
            line_length: 90
            members_order: source
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Getting started: [installation.md, tutorial.md]
  - Meshes: [meshes.md, mesh-formats.md, curved-walls.md]
  - Setting up a flow:
      - case-file.md
      - fluids.md
      - inlets-outlets.md
      - regions.md
      - heat.md
      - time.md
  - Solving:
      - running.md
      - results.md
      - accuracy.md
      - stability.md
      - python.md
      - clusters.md
      - troubleshooting.md
  - Examples: [cases.md, gallery.md]
  - Reference: [case-keys.md, python-reference.md, upgrading.md]
  - How it works: [method.md, solver.md, performance.md, architecture.md]
