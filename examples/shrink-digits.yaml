# Milvus to PCA to Milvus: a copy of the collection `digits` with 16 dimensions in place of 64.
# README.md says how to fill it. Queries go through the same model: see loadPca in docs/pca.md.
source: ${MILVUS_URL:-milvus://localhost:19530}/digits
steps:
  - pca: { input: vector, dims: 16, model_file: digits-pca.json }
target: ${MILVUS_URL:-milvus://localhost:19530}/digits_16
