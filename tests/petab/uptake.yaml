# A made-up problem with made-up measurements: a cell takes up a nutrient, and breaks it down.
format_version: 1
parameter_file: parameters.tsv
problems:
- sbml_files: [uptake.xml]
  condition_files: [conditions.tsv]
  observable_files: [observables.tsv]
  measurement_files: [measurements.tsv]
