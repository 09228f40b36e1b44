# The service and two workers beside their servers, with ports on loopback only. docs/service.md has more.
#   VECFERRY_TOKEN=$(openssl rand -hex 32) docker compose up -d --build
#   docker compose up -d milvus chroma mysql redis   # the servers alone, for trying commands by hand
# The tests start their own. Milvus is the version that they run; MILVUS_VERSION chooses another.
x-variables: &variables
  VECFERRY_QUEUE: redis://redis:6379
  MILVUS_URL: milvus://milvus:19530
  CHROMA_URL: chroma://chroma:8000
  MYSQL_URL: mysql://root:vecferry@mysql/shop
  AWS_ENDPOINT_URL: http://minio:9000
  AWS_ACCESS_KEY_ID: minioadmin
  AWS_SECRET_ACCESS_KEY: minioadmin

x-vecferry: &vecferry
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 40s
  volumes: ['${VECFERRY_JOBS:-./examples/service}:/jobs:ro', 'state:/state', 'models:/models']

services:
  service:
    <<: *vecferry
    environment:
      <<: *variables
      VECFERRY_TOKEN: ${VECFERRY_TOKEN:-}
      VECFERRY_VIEW_TOKEN: ${VECFERRY_VIEW_TOKEN:-}
    ports: ['127.0.0.1:8484:8484']
    depends_on:
      milvus: { condition: service_healthy }
      redis: { condition: service_started }
    healthcheck:
      test:
        - CMD
        - node
        - -e
        - >-
          fetch('http://127.0.0.1:8484/healthz', { headers: { authorization: 'Bearer ' + process.env.VECFERRY_TOKEN } })
          .then((response) => process.exit(response.ok ? 0 : 1))
      interval: 10s
      start_period: 40s

  worker:
    <<: *vecferry
    command: [worker]
    environment: *variables
    deploy: { replicas: 2 }
    depends_on: [redis]

  milvus:
    image: milvusdb/milvus:${MILVUS_VERSION:-v2.3.5}
    command: [milvus, run, standalone]
    environment:
      DEPLOY_MODE: STANDALONE
      ETCD_USE_EMBED: 'true'
      ETCD_DATA_DIR: /var/lib/milvus/etcd
      MINIO_ADDRESS: minio:9000
    ports: ['127.0.0.1:19530:19530']
    volumes: ['milvus:/var/lib/milvus']
    depends_on: [minio]
    healthcheck:
      test: [CMD, curl, -f, 'http://localhost:9091/healthz']
      interval: 10s
      start_period: 90s

  minio:
    image: minio/minio:RELEASE.2024-12-18T13-15-44Z
    command: [server, /data]
    environment:
      MINIO_ROOT_USER: minioadmin
      MINIO_ROOT_PASSWORD: minioadmin
    ports: ['127.0.0.1:9000:9000']
    volumes: ['minio:/data']

  chroma:
    image: chromadb/chroma:1.5.9
    environment:
      ANONYMIZED_TELEMETRY: 'False'
    ports: ['127.0.0.1:8000:8000']
    volumes: ['chroma:/data']

  mysql:
    image: mysql:8.4
    environment:
      MYSQL_ROOT_PASSWORD: vecferry
      MYSQL_DATABASE: shop
    ports: ['127.0.0.1:3306:3306']
    volumes: ['mysql:/var/lib/mysql']

  redis:
    image: redis:7
    ports: ['127.0.0.1:6379:6379']

volumes:
  chroma:
  milvus:
  minio:
  mysql:
  state:
  models:
