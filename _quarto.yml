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
      - text: Home
        href: index.ipynb
      - get_started.ipynb
      - section: Guides
        contents:
          - guides/your_table.ipynb
          - guides/reading_results.ipynb
          - guides/choosing_options.ipynb
          - guides/when_not_to_trust.ipynb
          - guides/large_problems.ipynb
          - guides/coming_from_r.ipynb
      - section: The method
        contents:
          - section: Fitting the lasso
            contents:
              - fit/likelihood.ipynb
              - fit/kernels.ipynb
              - fit/newton.ipynb
              - fit/solver.ipynb
              - fit/inputs.ipynb
              - fit/design.ipynb
              - fit/path.ipynb
              - fit/estimator.ipynb
          - section: Debiasing
            contents:
              - inference/information.ipynb
              - inference/nodewise.ipynb
              - inference/descent.ipynb
              - inference/headstart.ipynb
              - inference/convex.ipynb
              - inference/penalties.ipynb
              - inference/onestep.ipynb
              - inference/evidence.ipynb
              - inference/directions.ipynb
              - inference/start.ipynb
              - inference/debiasing.ipynb
          - section: Tests and results
            contents:
              - inference/result.ipynb
              - inference/covariance.ipynb
              - inference/hypotheses.ipynb
              - inference/contrasts.ipynb
              - inference/multiplicity.ipynb
              - inference/display.ipynb
              - inference/rubin.ipynb
              - inference/pooling.ipynb
          - section: Other procedures
            contents:
              - inference/linear_program.ipynb
              - inference/splitting.ipynb
              - inference/resampling.ipynb
              - inference/bootstrap.ipynb
              - inference/unpenalized.ipynb
              - inference/multisplit.ipynb
          - departures.ipynb
      - section: Theory checks
        contents:
          - theory/normality.ipynb
          - theory/rates.ipynb
          - theory/decomposition.ipynb
          - theory/misspecification.ipynb
          - theory/heterogeneity.ipynb
          - theory/assumptions.ipynb
          - theory/breakdown.ipynb
      - section: Simulations
        contents:
          - simulations/overview.ipynb
          - simulations/estimation.ipynb
          - simulations/inference.ipynb
          - simulations/default.ipynb
          - simulations/default_rule.ipynb
          - simulations/differences.ipynb
          - tables/coverage.ipynb
      - section: Case studies
        contents:
          - case_studies/alzheimer.ipynb
          - case_studies/khan.ipynb
          - case_studies/nacc.ipynb
      - performance.ipynb
      - reference.ipynb
      - section: The rest of the source
        contents:
          - section: Tables
            contents:
              - tables/cells.ipynb
              - tables/delimited.ipynb
              - tables/reading.ipynb
              - tables/options.ipynb
              - tables/outcome.ipynb
              - tables/columns.ipynb
              - tables/screening.ipynb
              - tables/encoding.ipynb
              - tables/imputation.ipynb
              - tables/filling.ipynb
          - section: Plots and reports
            contents:
              - report/style.ipynb
              - report/plots.ipynb
              - report/methods.ipynb
              - report/template.ipynb
              - report/html.ipynb
              - report/files.ipynb
          - section: The package
            contents:
              - runtime.ipynb
              - datasets.ipynb
              - analysis.ipynb
              - command.ipynb
              - main.ipynb
              - api.ipynb
          - section: Simulation and benchmark code
            contents:
              - studies/designs.ipynb
              - studies/methods.ipynb
              - studies/store.ipynb
              - studies/simulation.ipynb
              - studies/published.ipynb
              - studies/diagnostics.ipynb
              - studies/robustness.ipynb
              - studies/peers.ipynb
              - studies/benchmark.ipynb
          - section: The NACC study
            contents:
              - studies/nacc/api.ipynb
              - studies/nacc/codes.ipynb
              - studies/nacc/variables.ipynb
              - studies/nacc/audit.ipynb
              - studies/nacc/leakage.ipynb
              - studies/nacc/visits.ipynb
              - studies/nacc/participants.ipynb
              - studies/nacc/synthetic.ipynb
              - studies/nacc/study.ipynb
              - studies/nacc/figures.ipynb
              - studies/nacc/recovery.ipynb
      - contributing.ipynb
