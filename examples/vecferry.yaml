# Names for locations. With this file in the working directory: vecferry sync 'lance->milvus'
datasets:
  lance: colours.lance
  milvus:
    uri: milvus-lite:demo.db/colours
    metric: L2
