site_name: wdnrel
site_description: Least-cost design of water distribution networks for a required reliability
site_dir: build/site
strict: true
use_directory_urls: false # so that the site opens from a folder, with no server
exclude_docs: tools/
hooks: [docs/tools/site_hook.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the internet
  navigation_depth: 2
extra_css: [site.css]
nav:
  - index.md
  - First steps:
      - sizing-a-network.md
      - your-network.md
      - terminal.md
  - A town:
      - assessing-a-town.md
      - designing-a-town.md
      - master-plan.md
      - renewal.md
  - Other jobs:
      - phasing.md
      - pumps.md
      - failures.md
      - choosing-a-target.md
      - maps-and-reports.md
      - own-measure.md
      - own-algorithm.md
      - long-runs.md
  - Topics:
      - loadings.md
      - equipment.md
      - choosing.md
      - rare-failures.md
      - search.md
      - methods.md
  - Look-up:
      - reference.md
      - files.md
      - checks.md
      - limits.md
      - benchmarks.md
      - glossary.md
      - sources.md
      - architecture.md
      - CHANGELOG.md
