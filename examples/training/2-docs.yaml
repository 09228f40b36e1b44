source: ${LAKE:-.}/docs.json
key: docid
target: ${LAKE:-.}/out/docs.lance
