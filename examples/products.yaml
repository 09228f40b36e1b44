# Live products into a server that is in use. make-samples.js writes the table.
name: products
source:
  uri: products.lance
  columns: [sku, title, price, updated_at, embedding]
  where: "status = 'live'"
key: sku
target:
  uri: ${MILVUS_URL:-milvus://localhost:19530}/live_products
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
