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
  sidebar:
    style: docked
    search: true
    collapse-level: 1
    # A folder lists the pages of `reading_order` in pyproject.toml, then the others by file name.
    contents:
      - text: Home
        href: index.ipynb
      - auto: learn/*.ipynb
      - section: Guides
        contents: learn/guides/**
      - section: Case studies
        contents: learn/case_studies/**
      - section: The method
        contents: method/**
      - section: Evidence
        contents: evidence/**
      - section: API reference
        href: reference.ipynb
        contents: reference/**
      - section: Source
        contents: source/**
      - contributing.ipynb
