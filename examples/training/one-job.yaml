# The same joins with no tables between, into Parquet for Hugging Face's datasets.
datasets:
  photos: images:${LAKE:-.}/photos/
source: ${LAKE:-.}/docs.json
key: docid
steps:
  - join: { with: photos, match: { image_id1: image_id }, columns: { image_data: image1 } }
  - join: { with: photos, match: { image_id2: image_id }, columns: { image_data: image2 } }
  - join: { with: photos, match: { image_id3: image_id }, columns: { image_data: image3 } }
target:
  uri: training:${LAKE:-.}/out/set/
  format: huggingface
  prompt: '{text}'
  images: [image1, image2, image3]
