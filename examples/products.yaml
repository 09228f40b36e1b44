# Live products into a server that is in use: vecferry sync examples/products.yaml
name: products
source:
  uri: products.lance
  columns: [sku, title, price, updated_at, embedding]
  where: "status = 'live'"
key: sku
target:
  uri: milvus://${MILVUS_HOST:-localhost}:19530/products
  token: ${MILVUS_TOKEN:-}
  index: { type: HNSW, params: { M: 32 } }
  metric: COSINE
  types:
    title: varchar(512)
    updated_at: int64
  nulls:
    title: ''
  max_rate: 20MB/s
max_rejects: 100
