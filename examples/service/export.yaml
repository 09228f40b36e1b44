# Each time that products has succeeded, writes the collection to the bucket.
source: ${MILVUS_URL:-milvus://localhost:19530}/products
target: s3://${MILVUS_BUCKET:-a-bucket}/exports/products.parquet
after: products
