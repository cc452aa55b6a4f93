# The website. nbdev reads this file through the link in nbs/, so paths are relative to that folder.
project:
  type: website
  output-dir: _docs

format:
  html:
    # The named themes fetch their fonts from a network.
    theme: default
    css: site/styles.css
    toc: true
    fontsize: 16px
    linkcolor: "#0067a1"
    grid:
      sidebar-width: 260px
      body-width: 860px
      margin-width: 190px
    html-table-processing: none

filters:
  - at: post-render
    path: site/offline.lua

website:
  title: pemultinom_nb
  description: Multinomial lasso with confidence intervals and p-values
  favicon: site/favicon.svg
  page-navigation: true
  search:
    type: textbox
  navbar:
    background: light
    left:
      - { text: Learn, href: learn/get_started.ipynb }
      - { text: Method, href: method/model.ipynb }
      - { text: Evidence, href: evidence/calibration.ipynb }
      - { text: Reference, href: reference.ipynb }
      - { text: Source, href: source.ipynb }
  # Quarto renders a sidebar again for each of its pages. One sidebar of all pages would make the
  # build half as long again, so each part has its own. The others take the options of the first.
  # A folder lists the pages of `reading_order` in pyproject.toml, then the others by file name.
  sidebar:
    - id: learn
      style: docked
      contents:
        - { text: Home, href: index.ipynb }
        - auto: learn/*.ipynb
        - { section: Guides, contents: learn/guides/** }
        - { section: Case studies, contents: learn/case_studies/** }
    - { id: method, contents: [{ section: The method, contents: method/** }] }
    - { id: evidence, collapse-level: 3, contents: [{ section: Evidence, contents: evidence/** }] }
    - id: reference
      contents: [{ section: API reference, href: reference.ipynb, contents: reference/** }]
    - id: source
      contents: [source.ipynb, contributing.ipynb, { auto: source/*.ipynb }]
    - { id: command, contents: [source.ipynb, { section: command, contents: source/command/** }] }
    - { id: discovery, contents: [source.ipynb, { section: discovery, contents: source/discovery/** }] }
    - { id: findings, contents: [source.ipynb, { section: findings, contents: source/findings/** }] }
    - { id: fit, contents: [source.ipynb, { section: fit, contents: source/fit/** }] }
    - { id: inference, contents: [source.ipynb, { section: inference, contents: source/inference/** }] }
    - { id: prediction, contents: [source.ipynb, { section: prediction, contents: source/prediction/** }] }
    - { id: report, contents: [source.ipynb, { section: report, contents: source/report/** }] }
    - { id: results, contents: [source.ipynb, { section: results, contents: source/results/** }] }
    - { id: sampling, contents: [source.ipynb, { section: sampling, contents: source/sampling/** }] }
    - { id: solvers, contents: [source.ipynb, { section: solvers, contents: source/solvers/** }] }
    - { id: studies, contents: [source.ipynb, { section: studies, contents: source/studies/** }] }
    - { id: tables, contents: [source.ipynb, { section: tables, contents: source/tables/** }] }
    - { id: workflow, contents: [source.ipynb, { section: workflow, contents: source/workflow/** }] }
