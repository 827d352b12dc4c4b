# ./run mkdocs serve shows the manual; ./run mkdocs build --strict writes it to site/.
site_name: harpbayes
site_description: Bayesian age-structured assessment and harvest advice for seals
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
hooks:
  - docs/site.py
watch:
  - README.md
  - harpbayes

nav:
  - README.md
  - Getting started:
      - docs/first-assessment.md
      - docs/data.md
      - docs/report.md
      - docs/year.md
      - docs/glossary.md
      - notebooks/README.md
  - Methods:
      - docs/model.md
      - docs/extending.md
      - docs/advice.md
      - docs/ensembles.md
      - docs/evaluate.md
      - docs/checks.md
      - docs/classic.md
  - Evidence:
      - reports/README.md
      - docs/validation.md
      - docs/performance.md
  - Reference:
      - docs/reference.md
      - docs/python.md
      - docs/upgrading.md
      - docs/architecture.md
      - CONTRIBUTING.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site.py:AsInANotebook]
            docstring_style: numpy
            # Pydantic makes these signatures. tests/promises holds docstrings to the real ones.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            heading_level: 3
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

extra:
  # Members that the package's own modules share. They are not public, and may change.
  internal:
    [applied, as_file, assemble, convergence, describe, forecast, from_tree, group, inputs, load, map, of,
     parameter, parts_on, unused_priors, values, with_tables, from_dict, outputs, has_begun,
     has_period, idle_keys, overridden, reweighted, unused_keys, uses_surveys,
     age_range, arrays, attrs, components, core, described, gap, idle_settings, is_ensemble, lacking, need_own_classes,
     observations, packed, terms, totals, unpacked, what_is_lacking, with_classes]
  # Of the classes in these modules, only these members are public.
  only:
    harpbayes.model.component: [name, parameters, replaces, tables]
    harpbayes.model.extensions: [class_name, kind, name]
    harpbayes.model.observations.families: [cv, examined, mean, rate, sd, size]
    harpbayes.model.observations.observation: [column, distribution, expected, is_survey, table]
    harpbayes.model.parts.part: [yearly]
