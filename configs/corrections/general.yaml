- release: 0.2.0
  says: Intervals now allow for the effective number of clusters.
  keys: {variance: large_sample}
- release: 0.2.0
  says: >-
    A running value that misses the cutoff by a rounding error now counts as at it, and dates
    packed as 20070101 are measured in days.
  when: {columns.running: "*", data.path: "*"}
- release: 0.2.0
  says: >-
    Filters now compare dates as dates and ordered labels by their order, in every format, and
    allow for rounding errors.
  when: {data.filter: "*"}
- release: 0.2.0
  says: >-
    A Delta table's deleted rows are no longer read, and more value labels, such as DK, are known
    to mean a blank.
  when: {data.path: "*"}
- release: 0.3.0
  says: >-
    Times with a zone now stay on that zone's clock, as do the cutoffs and conditions beside them,
    and two-digit years whose century is unclear are refused under `date_format` too.
  when: {data.path: "*"}
- release: 0.3.0
  says: >-
    Durations in R, SPSS, SAS and Stata files now keep their own unit, `missing` and `types` reach
    their dates, and value labels on text are used. Linked partitions and INT96 times past 2262 are
    read, and uncalculated formulas and a transport file's further data sets are not.
  when: {data.path: "*"}
- release: 0.3.0
  says: Differences between subgroups, and the test that all are equal, now allow for each group's bias.
  when: {columns.by: "*"}
  moves: [differences, equal_groups, heterogeneity]
- release: 0.3.0
  says: >-
    The bandwidth and the bias bound now remove several fixed effects exactly, where they stopped
    after four sweeps.
  when: {columns.running: "*", columns.absorb: "*"}
- release: 0.3.0
  says: With covariates, the plot of a jump now stays at the outcome's own level.
  when: {columns.running: "*", columns.covariates: "*"}
  moves: ["bins (", "lines ("]
- release: 0.3.0
  says: With fixed effects, the plot of a jump now stays at the outcome's own level.
  when: {columns.running: "*", columns.absorb: "*"}
  moves: ["bins (", "lines ("]
- release: 0.3.0
  says: With several fixed effects, `cr2` and `cr3` now use their exact leverages where that is affordable.
  when: {columns.running: "*", columns.absorb: "*"}
