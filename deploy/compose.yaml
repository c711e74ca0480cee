# A simulated array, one container for each node, the dashboard and Prometheus.
#
#   docker compose -f deploy/compose.yaml up --build
#
# The links are unencrypted (--insecure) on the project's own network. Ports are published on this
# machine's loopback only.
name: doastream

x-node: &node
  image: doastream:local
  pull_policy: never
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  simulator:
    <<: *node
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: simulate soak --serve tcp://0.0.0.0:5555 --insecure
    healthcheck: {disable: true}  # it serves no metrics; ingest reports on its samples

  ingest:
    <<: *node
    command: node ingest tcp://simulator:5555 --to tcp://window:5601 --metrics 0.0.0.0:9600 --insecure

  window:
    <<: *node
    command: node window --listen tcp://0.0.0.0:5601 --to tcp://estimate:5602 --metrics 0.0.0.0:9600 --insecure

  estimate:
    <<: *node
    command: node estimate --listen tcp://0.0.0.0:5602 --to tcp://track:5603 --metrics 0.0.0.0:9600 --insecure

  track:
    <<: *node
    command: node track --listen tcp://0.0.0.0:5603 --to tcp://publish:5604 --metrics 0.0.0.0:9600 --insecure

  publish:
    <<: *node
    command: node publish --listen tcp://0.0.0.0:5604 --publish tcp://0.0.0.0:5600 --metrics 0.0.0.0:9600 --insecure
    ports: ["127.0.0.1:5600:5600"]

  dashboard:
    <<: *node
    command: node dashboard --from tcp://publish:5600 --dashboard-address 0.0.0.0:8600 --insecure
    ports: ["127.0.0.1:8600:8600"]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 8600))"]

  prometheus:
    image: prom/prometheus:v3.5.0
    command: --config.file=/etc/prometheus/prometheus.yml
    restart: unless-stopped
    volumes: ["./prometheus:/etc/prometheus:ro"]
    ports: ["127.0.0.1:9090:9090"]
