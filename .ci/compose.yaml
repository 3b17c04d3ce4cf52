# The servers that .ci/run expects, on loopback only. The tests start their own PostgreSQL.
services:
  mariadb:
    image: mariadb:10.11
    environment: { MARIADB_ALLOW_EMPTY_ROOT_PASSWORD: '1', MARIADB_DATABASE: test }
    ports: ['127.0.0.1:3306:3306']
    healthcheck: { test: healthcheck.sh --connect --innodb_initialized, interval: 2s, retries: 60 }
  redis:
    image: redis:7
    ports: ['127.0.0.1:6379:6379']
    healthcheck: { test: redis-cli ping, interval: 2s, retries: 60 }
  nats:
    image: nats:2
    command: --jetstream
    ports: ['127.0.0.1:4222:4222']
  rabbitmq:
    image: rabbitmq:3
    ports: ['127.0.0.1:5672:5672']
    # As root, the probe could create the server's cookie file first, which the server then cannot read.
    healthcheck: { test: gosu rabbitmq rabbitmq-diagnostics -q check_port_connectivity, interval: 5s, retries: 30 }
