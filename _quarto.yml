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
      - learn/get_started.ipynb
      - section: Guides
        contents:
          - learn/guides/your_table.ipynb
          - learn/guides/reading_results.ipynb
          - learn/guides/choosing_options.ipynb
          - learn/guides/when_not_to_trust.ipynb
          - learn/guides/large_problems.ipynb
          - learn/guides/coming_from_r.ipynb
      - section: The method
        contents:
          - section: Fitting the lasso
            contents:
              - source/solvers/likelihood.ipynb
              - source/solvers/kernels.ipynb
              - source/solvers/newton.ipynb
              - source/solvers/lasso.ipynb
              - source/fit/inputs.ipynb
              - source/fit/design.ipynb
              - source/fit/path.ipynb
              - source/fit/estimator.ipynb
          - section: Debiasing
            contents:
              - source/inference/nodewise/information.ipynb
              - source/inference/nodewise/regressions.ipynb
              - source/solvers/descent.ipynb
              - source/inference/nodewise/headstart.ipynb
              - source/solvers/convex.ipynb
              - source/inference/nodewise/penalties.ipynb
              - source/inference/nodewise/onestep.ipynb
              - source/inference/evidence.ipynb
              - source/inference/nodewise/directions.ipynb
              - source/inference/nodewise/start.ipynb
              - source/inference/debiasing.ipynb
          - section: Tests and results
            contents:
              - source/results/result.ipynb
              - source/results/covariance.ipynb
              - source/results/hypotheses.ipynb
              - source/results/contrasts.ipynb
              - source/results/multiplicity.ipynb
              - source/results/display.ipynb
              - source/results/rubin.ipynb
              - source/results/pooling.ipynb
          - section: Other procedures
            contents:
              - source/solvers/linear_program.ipynb
              - source/inference/splitting.ipynb
              - source/inference/resampling/refits.ipynb
              - source/inference/resampling/bootstrap.ipynb
              - source/inference/resampling/unpenalized.ipynb
              - source/inference/resampling/multisplit.ipynb
          - method/departures.ipynb
      - section: Theory checks
        contents:
          - evidence/theory/normality.ipynb
          - evidence/theory/rates.ipynb
          - evidence/theory/decomposition.ipynb
          - evidence/theory/misspecification.ipynb
          - evidence/theory/heterogeneity.ipynb
          - evidence/theory/assumptions.ipynb
          - evidence/theory/breakdown.ipynb
      - section: Simulations
        contents:
          - evidence/simulations/overview.ipynb
          - evidence/simulations/estimation.ipynb
          - evidence/simulations/inference.ipynb
          - evidence/simulations/default.ipynb
          - evidence/simulations/default_rule.ipynb
          - evidence/simulations/differences.ipynb
          - evidence/simulations/missing_values.ipynb
      - section: Case studies
        contents:
          - learn/case_studies/alzheimer.ipynb
          - learn/case_studies/khan.ipynb
          - learn/case_studies/nacc.ipynb
      - evidence/performance.ipynb
      - reference.ipynb
      - section: The rest of the source
        contents:
          - section: Tables
            contents:
              - source/tables/cells.ipynb
              - source/tables/delimited.ipynb
              - source/tables/reading.ipynb
              - source/tables/options.ipynb
              - source/tables/outcome.ipynb
              - source/tables/columns.ipynb
              - source/tables/screening.ipynb
              - source/tables/encoding.ipynb
              - source/tables/imputation.ipynb
              - source/tables/filling.ipynb
          - section: Plots and reports
            contents:
              - source/report/style.ipynb
              - source/report/plots.ipynb
              - source/report/methods.ipynb
              - source/report/template.ipynb
              - source/report/html.ipynb
              - source/report/files.ipynb
          - section: The package
            contents:
              - source/runtime.ipynb
              - source/datasets.ipynb
              - source/analysis.ipynb
              - source/command.ipynb
              - source/main.ipynb
              - source/api.ipynb
          - section: Simulation and benchmark code
            contents:
              - source/studies/designs.ipynb
              - source/studies/methods.ipynb
              - source/studies/store.ipynb
              - source/studies/simulation.ipynb
              - source/studies/published.ipynb
              - source/studies/diagnostics.ipynb
              - source/studies/robustness.ipynb
              - source/studies/peers.ipynb
              - source/studies/benchmark.ipynb
          - section: The NACC study
            contents:
              - source/studies/nacc/api.ipynb
              - source/studies/nacc/codes.ipynb
              - source/studies/nacc/variables.ipynb
              - source/studies/nacc/audit.ipynb
              - source/studies/nacc/leakage.ipynb
              - source/studies/nacc/visits.ipynb
              - source/studies/nacc/participants.ipynb
              - source/studies/nacc/synthetic.ipynb
              - source/studies/nacc/study.ipynb
              - source/studies/nacc/figures.ipynb
              - source/studies/nacc/recovery.ipynb
      - contributing.ipynb
