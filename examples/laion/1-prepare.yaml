# LAION's metadata: a hash, each image's path, three scores, one row for each hash, and an id.
# The files in meta/ have key, url, text, similarity and jpg, the image's bytes. make-sample.js writes some.
name: laion
source:
  uri: parquet:${LAION:-data}/meta/
  folder_column: folder
  file_column: file
steps:
  - hash: { inputs: [url, text], output: hash }
  - derive:
      # From the first bytes, since a URL's ending often lies.
      suffix: >-
        CASE WHEN hex(jpg[1:3]) = 'FFD8FF' THEN 'jpg'
        WHEN hex(jpg[1:4]) = '89504E47' THEN 'png'
        WHEN jpg[1:4] = 'RIFF' AND jpg[9:12] = 'WEBP' THEN 'webp'
        WHEN jpg[1:4] = 'GIF8' THEN 'gif' END
      path: folder || '/' || replace(file, '.parquet', '') || '/' || key || '.' || suffix
  - drop: [jpg]
  - join: { with: 'parquet:${LAION:-data}/aesthetic/', match: hash }
  - join: { with: 'parquet:${LAION:-data}/punsafe/', match: hash }
  - join: { with: 'parquet:${LAION:-data}/pwatermark/', match: hash }
  - dedupe: { by: [hash], order_by: similarity desc }
  - row_id: { output: uid }
target:
  uri: parquet:${PREPARED:-prepared}/
  partition_by: [folder]
  compression: snappy
# On a cluster: engine: {kind: spark, master: "spark://master:7077", staging: /mnt/shared/staging}
engine: duckdb
