# vecferry sync examples/plugin/job.yaml
plugins: [./arrow-file.mjs]
source: pets.csv
steps:
  - upper: { input: name }
target: arrow:pets.arrow
