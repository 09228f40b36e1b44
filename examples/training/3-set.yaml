datasets:
  photos: ${LAKE:-.}/out/images.lance
source: ${LAKE:-.}/out/docs.lance
steps:
  - join: { with: photos, match: { image_id1: image_id }, columns: { image_data: image1 } }
  - join: { with: photos, match: { image_id2: image_id }, columns: { image_data: image2 } }
  - join: { with: photos, match: { image_id3: image_id }, columns: { image_data: image3 } }
target:
  uri: training:${LAKE:-.}/out/hex/
  format: alpaca
  image_encoding: hex
  prompt: '{text}'
  images: [image1, image2, image3]
