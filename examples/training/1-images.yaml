# Three jobs, to run in order. With LAKE=s3://bucket/prefix, they read photos/ and docs.json there, and write beside them.
source: images:${LAKE:-.}/photos/
target: ${LAKE:-.}/out/images.lance
