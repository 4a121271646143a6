site_name: swarm-gym
site_description: A constrained-RL benchmark with exact solutions, and a planner for robot deployments
site_dir: build/site
use_directory_urls: false  # So that the site also opens from the disk.
strict: true
exclude_docs: site/
hooks: [docs/site/hooks.py]
validation:
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false  # Nothing is fetched from the network.
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    primary: blue grey
extra_css: [style.css]

markdown_extensions:
  - admonition
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 2}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., solvers, baselines, experiments]
          options:
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            extensions: [docs/site/example_sections.py]
            filters: ["!^_"]
            line_length: 90
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

# hooks.py adds the API reference, and any page that is not listed here.
nav:
  - The problem: index.md
  - tutorial.md
  - Learning:
      - environments.md
      - scenarios.md
      - own-algorithm.md
      - bench.md
      - unseen-maps.md
      - baselines.md
      - results.md
      - pipelines.md
  - Planning:
      - solvers.md
      - own-map.md
      - floor-plans.md
      - estimated-safety.md
      - swarms.md
      - convoys.md
      - fleet.md
      - play.md
      - cmdp.md
  - Background:
      - scenario-file.md
      - map-formats.md
      - speed.md
      - paper.md
