# Servers for trying vecferry by hand, on loopback only: docker compose up -d
# The tests start their own. Milvus is the version that they run; MILVUS_VERSION chooses another.
services:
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
  milvus:
  minio:
  mysql:
