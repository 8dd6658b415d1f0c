project:
  type: website
  output-dir: _docs

format:
  html:
    theme: default
    css: site/style.css
    toc: true
    html-math-method: mathml
    html-table-processing: none
    tbl-colwidths: false
    highlight-style: github
    grid:
      sidebar-width: 270px
      body-width: 900px
      margin-width: 230px
    # Pandoc's Markdown, brought close to what Jupyter shows.
    from: markdown+lists_without_preceding_blankline-citations-fancy_lists

filters:
  - site/layout.lua

lang: en-GB

website:
  title: qsqr
  description: Quantile regression with inference that survives variable selection
  page-navigation: true
  search:
    limit: 40
    collapse-after: 2
  sidebar:
    style: docked
    search: true
    collapse-level: 1
    contents:
      - text: Home
        href: index.ipynb
      - section: Tutorials
        contents:
          - tutorials/01_first_analysis.ipynb
          - tutorials/02_why_selection_matters.ipynb
          - tutorials/03_exploring_the_pivot.ipynb
          - tutorials/04_your_own_data.ipynb
          - tutorials/05_settings_and_limits.ipynb
          - tutorials/06_the_effect_of_an_exposure.ipynb
          - tutorials/07_surveys_and_gaps.ipynb
          - tutorials/08_from_a_result_to_the_paper.ipynb
          - tutorials/09_more_rows_than_memory.ipynb
      - section: The method
        contents:
          - method/overview.ipynb
          - method/loss.ipynb
          - method/selection.ipynb
          - method/refit.ipynb
          - method/expansion.ipynb
          - method/conditioning.ipynb
          - method/pivots.ipynb
          - method/corrections/noise.ipynb
          - method/corrections/row_scales.ipynb
          - method/corrections/score.ipynb
          - method/corrections/profiling.ipynb
          - method/extensions/active.ipynb
          - method/extensions/baselines.ipynb
          - method/extensions/rules.ipynb
          - method/extensions/stages.ipynb
          - method/extensions/line.ipynb
          - method/extensions/joint.ipynb
          - method/exposure/double.ipynb
          - method/exposure/bands.ipynb
          - method/corrections/bandwidth.ipynb
          - method/corrections/moments.ipynb
          - method/corrections/designs.ipynb
          - method/extensions/gap.ipynb
          - method/extensions/edges.ipynb
          - method/extensions/sweep.ipynb
          - method/corrections/limits.ipynb
          - method/corrections/small_groups.ipynb
          - method/passes/fitted.ipynb
          - method/passes/steps.ipynb
          - method/passes/stages.ipynb
          - method/passes/sums.ipynb
          - method/passes/moments.ipynb
          - method/passes/designs.ipynb
      - reference.ipynb
      - section: The evidence
        contents:
          - studies/theory.ipynb
          - studies/reproduction.ipynb
          - studies/calibration.ipynb
          - studies/tables.ipynb
          - studies/applied.ipynb
          - studies/births.ipynb
          - studies/rules.ipynb
          - studies/effects.ipynb
          - studies/curves.ipynb
          - studies/full.ipynb
          - studies/combinations.ipynb
          - studies/designs.ipynb
          - studies/limits.ipynb
          - studies/partitions.ipynb
          - studies/speed.ipynb
      - section: Internals
        contents:
          - section: Numerics
            contents: numerics/*.ipynb
          - section: Rows
            contents: rows/*.ipynb
          - section: The analysis
            contents: analysis/*.ipynb
          - section: Warnings
            contents: analysis/warnings/*.ipynb
          - section: Files
            contents: files/*.ipynb
          - section: Data
            contents: data/*.ipynb
          - section: Formulas
            contents: data/formula/*.ipynb
          - section: Tables in partitions
            contents: data/many/*.ipynb
          - section: The interface
            contents: api/*.ipynb
          - section: Saved results
            contents: api/storage/*.ipynb
          - section: Studies
            contents:
              - studies/models.ipynb
              - studies/populations.ipynb
              - studies/runner.ipynb
              - studies/storage.ipynb
          - section: Views
            contents: views/*.ipynb
          - section: The command
            contents: cli/*.ipynb
          - errors.ipynb
          - moved.ipynb
      - contributing.ipynb
