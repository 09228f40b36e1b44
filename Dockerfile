# The command, for `serve`, `worker` and all others: docker build -t vecferry .
FROM node:22-bookworm-slim AS build
WORKDIR /opt/vecferry
COPY package.json package-lock.json job.schema.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY scripts scripts
COPY connectors connectors
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:22-bookworm-slim
# Lance checks S3's certificate against the system's authorities.
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/vecferry/package.json /opt/vecferry/job.schema.json /opt/vecferry/
COPY --from=build /opt/vecferry/node_modules /opt/vecferry/node_modules
COPY --from=build /opt/vecferry/dist /opt/vecferry/dist
RUN ln -s /opt/vecferry/dist/src/cli/main.js /usr/local/bin/vecferry && install -d -o node -g node /jobs /state /models
USER node
WORKDIR /jobs
ENV VECFERRY_MODELS=/models
EXPOSE 8484
ENTRYPOINT ["vecferry"]
CMD ["serve", "/jobs", "--host", "0.0.0.0", "--state", "/state"]
