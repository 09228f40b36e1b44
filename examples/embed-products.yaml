# MySQL to embeddings to Milvus. A later run embeds only the rows that have changed.
#   MYSQL_URL=mysql://app:secret@db/shop vecferry sync examples/embed-products.yaml
source: ${MYSQL_URL:-mysql://root@localhost/shop}/products
steps:
  - derive: { text: "concat_ws('. ', title, description)" }
  - embed_text: { input: text, output: vector, model: Xenova/all-MiniLM-L6-v2 }
  - select: [id, title, vector]
target: ${MILVUS_URL:-milvus://localhost:19530}/products
