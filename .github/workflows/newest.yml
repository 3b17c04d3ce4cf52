# The package patches internals of Nest and of the libraries, so a release of theirs can break it with no change here.
name: Newest releases

on:
  schedule:
    - cron: '17 4 * * 1'
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        stack: [nest11-newest, nest12-newest, libraries-newest]
    env:
      MARIADB_URL: mysql://root@127.0.0.1:3306/test
      REDIS_URL: redis://127.0.0.1:6379
      NATS_URL: nats://127.0.0.1:4222
      RABBITMQ_URL: amqp://guest:guest@127.0.0.1:5672
      STACK: ${{ matrix.stack }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - name: Start the servers
        run: docker compose --file .ci/compose.yaml up --wait
      - name: Install the poolers
        run: sudo bash .ci/install-poolers
      - name: Move every dependency to the newest release that its range allows
        run: |
          npm update --ignore-scripts --no-audit
          npm update --ignore-scripts --no-audit --prefix tools/installs/coexistence
      - run: npm run test:compat -- "$STACK"
