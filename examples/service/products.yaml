# Embeds on the workers, every quarter of an hour, and checks the result. Edit products.csv to see a later run.
source: products.csv
steps:
  - embed_text: { input: title, output: vector, model: Xenova/all-MiniLM-L6-v2 }
target: ${MILVUS_URL:-milvus://localhost:19530}/products
executor:
  queue: ${VECFERRY_QUEUE:-redis://localhost:6379}
schedule: 15m
verify: true
