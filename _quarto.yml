# The website. Paths are relative to nbs/; tools/build_site.py supplies the stylesheet and the icon.
project:
  type: website
  output-dir: _docs

format:
  html:
    theme: default
    css: styles.css
    toc: true

website:
  title: pemultinom_nb
  description: Multinomial lasso with confidence intervals and p-values
  favicon: favicon.svg
  page-navigation: true
  search: true
  sidebar:
    style: docked
    search: true
    collapse-level: 1
    contents:
      - datasets.ipynb
