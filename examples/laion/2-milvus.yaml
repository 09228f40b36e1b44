# The captions of the good images of 1-prepare.yaml, embedded, in Milvus. The key is the hash.
name: laion-captions
source: parquet:${PREPARED:-prepared}/
steps:
  - filter: aesthetic > 7 AND pwatermark < 0.8 AND punsafe < 0.5 AND path IS NOT NULL AND text IS NOT NULL
  - select: [hash, uid, url, text, path, aesthetic]
  - embed_text: { input: text, output: vector, model: Xenova/all-MiniLM-L6-v2 }
target: ${MILVUS_URL:-milvus://localhost:19530}/laion
engine: duckdb
