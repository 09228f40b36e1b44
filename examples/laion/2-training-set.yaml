# The good images of 1-prepare.yaml, with their captions, as WebDataset shards.
name: laion-aesthetic
source: parquet:${PREPARED:-prepared}/
steps:
  - filter: aesthetic > 7 AND pwatermark < 0.8 AND punsafe < 0.5 AND path IS NOT NULL AND text IS NOT NULL
  - fetch: { input: path, output: image, base: '${LAION:-data}/images' }
target:
  uri: training:aesthetic/
  format: webdataset
  prompt: '{text}'
  images: [image]
engine: duckdb
