site_name: qswitch-gym
theme:
  name: material
  font: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            separate_signature: true
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
markdown_extensions: [tables, pymdownx.superfences]
validation: {anchors: warn, omitted_files: warn}
nav:
  - index.md
  - Walk-throughs: [walkthroughs/learning.md, walkthroughs/policy.md, walkthroughs/hardware.md]
  - The model: [environment.md, scenarios.md, paper.md, published.md]
  - Policies: [policies.md, priced.md, training.md, libraries.md]
  - Measuring: [suite.md, benchmarking.md, yardsticks.md, hardware.md, results.md, speed.md]
  - reference.md
  - The project: [architecture.md, compatibility.md]
