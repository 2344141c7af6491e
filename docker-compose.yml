# A market and three independent agents, each with its own database, Redis, store and network.
#
#   tender init compose          # writes the passwords and keys to deploy/secrets
#   docker compose up
#
# The networks are private to this host and the ports are published on loopback alone, so TLS is
# switched off by name. Across hosts, give it certificates: see docs/deployment.md.
name: tender

x-tender: &tender
  image: tender-market:local
  pull_policy: never # the service called `image` builds it
  init: true
  restart: unless-stopped
  stop_grace_period: 60s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  healthcheck: &healthy
    test: [CMD, tender, health, "127.0.0.1:7470"]
    interval: 30s
    timeout: 15s
    start_period: 120s

x-worker: &worker
  <<: *tender
  healthcheck:
    <<: *healthy
    test: [CMD, tender, health, "http://127.0.0.1:9090/metrics"]

x-postgres: &postgres
  image: postgres:16
  restart: unless-stopped
  healthcheck:
    test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
    interval: 5s
    retries: 20

x-redis: &redis
  image: redis:7
  command: [redis-server, --save, ""]
  restart: unless-stopped
  healthcheck:
    test: [CMD, redis-cli, ping]
    interval: 5s
    retries: 20

x-market-settings: &market-settings
  TENDER_SETTLEMENT_LISTEN: 0.0.0.0:7470
  TENDER_SETTLEMENT_METRICS_LISTEN: 0.0.0.0:9090
  TENDER_SETTLEMENT_ALLOW_PLAINTEXT: "true"
  TENDER_GATEWAY_LISTEN: 0.0.0.0:7470
  TENDER_GATEWAY_METRICS_LISTEN: 0.0.0.0:9090
  TENDER_GATEWAY_ALLOW_PLAINTEXT: "true"
  TENDER_GATEWAY_SETTLEMENT: settlement:7470
  TENDER_GATEWAY_STORE: /var/lib/tender/store

x-client-settings: &client-settings
  TENDER_GATEWAY: gateway:7470
  TENDER_ALLOW_PLAINTEXT: "true"

x-agent-settings: &agent-settings
  TENDER_AGENT_LISTEN: 0.0.0.0:7470
  TENDER_AGENT_METRICS_LISTEN: 0.0.0.0:9090
  TENDER_AGENT_ALLOW_PLAINTEXT: "true"
  TENDER_AGENT_GATEWAY: gateway:7470
  TENDER_AGENT_STORE: /var/lib/tender/store
  TENDER_AGENT_REGIONS: local
  # To give guarantees, in dollars staked from each agent's own account:
  # TENDER_AGENT_MAX_GUARANTEE: "1"
  # TENDER_AGENT_MAX_STAKE: "20"
  # TENDER_AGENT_MAX_CONSUMER_LOSS: "50"
  # TENDER_AGENT_GUARANTEE_AFTER_RUNS: "5"
  TENDER_ESTIMATOR_LISTEN: 0.0.0.0:7470
  TENDER_ESTIMATOR_METRICS_LISTEN: 0.0.0.0:9090
  TENDER_ESTIMATOR_ALLOW_PLAINTEXT: "true"
  TENDER_ESTIMATOR_WORK_DIR: /var/lib/tender/probes
  TENDER_EXECUTOR_LISTEN: 0.0.0.0:7470
  TENDER_EXECUTOR_METRICS_LISTEN: 0.0.0.0:9090
  TENDER_EXECUTOR_ALLOW_PLAINTEXT: "true"
  TENDER_EXECUTOR_STORE: /var/lib/tender/store
  TENDER_EXECUTOR_WORK_DIR: /var/lib/tender/work

x-thrifty: &thrifty
  env_file: [{path: deploy/secrets/thrifty.env, required: false}]
  environment:
    <<: *agent-settings
    TENDER_AGENT_DESCRIPTION: Small machines at cost plus 10%
    TENDER_AGENT_STRATEGY: cost-plus
    TENDER_AGENT_STRATEGY_OPTIONS: '{"margin": 0.1}'
    TENDER_EXECUTOR_LOCAL: '{"machines": [{"threads": 1, "memory": "1GiB", "rate": "0.02"}]}'
    TENDER_AGENT_ADVERTISE: thrifty-agent:7470
    TENDER_AGENT_ESTIMATOR: thrifty-estimator:7470
    TENDER_AGENT_EXECUTOR: thrifty-executor:7470
    TENDER_AGENT_BROKER_URL: redis://thrifty-redis:6379/0
    TENDER_EXECUTOR_BROKER_URL: redis://thrifty-redis:6379/0
  networks: [thrifty]
  volumes: ["thrifty-data:/var/lib/tender"]
  depends_on:
    image: {condition: service_completed_successfully}
    thrifty-db: {condition: service_healthy}
    thrifty-redis: {condition: service_healthy}

x-adaptive: &adaptive
  env_file: [{path: deploy/secrets/adaptive.env, required: false}]
  environment:
    <<: *agent-settings
    TENDER_AGENT_DESCRIPTION: Machines of every size, at a learned margin
    TENDER_AGENT_STRATEGY: learned
    TENDER_EXECUTOR_HOSTS__LISTEN: 0.0.0.0:7472
    TENDER_EXECUTOR_HOSTS__ADVERTISE: adaptive-executor:7472
    TENDER_AGENT_ADVERTISE: adaptive-agent:7470
    TENDER_AGENT_ESTIMATOR: adaptive-estimator:7470
    TENDER_AGENT_EXECUTOR: adaptive-executor:7470
    TENDER_AGENT_BROKER_URL: redis://adaptive-redis:6379/0
    TENDER_EXECUTOR_BROKER_URL: redis://adaptive-redis:6379/0
  networks: [adaptive]
  volumes: ["adaptive-data:/var/lib/tender"]
  depends_on:
    image: {condition: service_completed_successfully}
    adaptive-db: {condition: service_healthy}
    adaptive-redis: {condition: service_healthy}

x-rebating: &rebating
  env_file: [{path: deploy/secrets/rebating.env, required: false}]
  environment:
    <<: *agent-settings
    TENDER_AGENT_DESCRIPTION: A price that falls when it is late
    TENDER_AGENT_STRATEGY: learned
    TENDER_AGENT_STRATEGY_OPTIONS: '{"shape": "sloped", "greatest_margin": 0.4}'
    TENDER_AGENT_ADVERTISE: rebating-agent:7470
    TENDER_AGENT_ESTIMATOR: rebating-estimator:7470
    TENDER_AGENT_EXECUTOR: rebating-executor:7470
    TENDER_AGENT_BROKER_URL: redis://rebating-redis:6379/0
    TENDER_EXECUTOR_BROKER_URL: redis://rebating-redis:6379/0
  networks: [rebating]
  volumes: ["rebating-data:/var/lib/tender"]
  depends_on:
    image: {condition: service_completed_successfully}
    rebating-db: {condition: service_healthy}
    rebating-redis: {condition: service_healthy}

services:
  # Builds the one image, and exits. Builds of one tag by several services would collide.
  image:
    <<: *tender
    build: {context: ., dockerfile: deploy/Dockerfile}
    pull_policy: build
    command: ["true"]
    network_mode: none
    restart: "no"
    healthcheck: {disable: true}

  market-db:
    <<: *postgres
    env_file: [{path: deploy/secrets/market-db.env, required: false}]
    networks: [books]
    volumes: ["market-db:/var/lib/postgresql/data"]
  settlement:
    <<: *tender
    command: [tender, serve, settlement]
    env_file: [{path: deploy/secrets/market.env, required: false}]
    environment: *market-settings
    networks: [books]
    depends_on:
      image: {condition: service_completed_successfully}
      market-db: {condition: service_healthy}
  gateway:
    <<: *tender
    command: [tender, serve, gateway]
    env_file: [{path: deploy/secrets/market.env, required: false}]
    environment: *market-settings
    networks: [books, market]
    ports: ["127.0.0.1:7470:7470"]
    volumes: ["market-data:/var/lib/tender"]
    depends_on:
      settlement: {condition: service_healthy}
  console:
    <<: *tender
    command: [tender, console]
    environment:
      <<: *client-settings
      TENDER_CONSOLE_LISTEN: 0.0.0.0:7471
      TENDER_HOME: /var/lib/tender
    networks: [market]
    ports: ["127.0.0.1:7471:7471"]
    volumes: ["console-data:/var/lib/tender"]
    healthcheck:
      <<: *healthy
      test: [CMD, tender, health, "http://127.0.0.1:7471/healthz"]
    depends_on:
      gateway: {condition: service_healthy}
  admit-agents:
    <<: *tender
    command:
      - sh
      - -c
      - |
        # One whose key has been revoked is refused, and must not keep the others out.
        tender admin add-agent thrifty --key-sha256 "$$THRIFTY_KEY_SHA256" || refused=1
        tender admin add-agent adaptive --key-sha256 "$$ADAPTIVE_KEY_SHA256" || refused=1
        tender admin add-agent rebating --key-sha256 "$$REBATING_KEY_SHA256" || refused=1
        exit "$${refused:-0}"
    env_file: [{path: deploy/secrets/operator.env, required: false}]
    environment: *client-settings
    networks: [market]
    restart: "no"
    healthcheck: {disable: true}
    depends_on:
      gateway: {condition: service_healthy}

  thrifty-db:
    <<: *postgres
    env_file: [{path: deploy/secrets/thrifty-db.env, required: false}]
    networks: [thrifty]
    volumes: ["thrifty-db:/var/lib/postgresql/data"]
  thrifty-redis: {<<: *redis, networks: [thrifty]}
  thrifty-agent: {<<: [*tender, *thrifty], command: [tender, serve, agent], networks: [thrifty, market]}
  thrifty-estimator: {<<: [*tender, *thrifty], command: [tender, serve, estimator]}
  thrifty-executor: {<<: [*tender, *thrifty], command: [tender, serve, executor]}
  thrifty-agent-worker: {<<: [*worker, *thrifty], command: [tender, worker, agent]}
  thrifty-executor-worker: {<<: [*worker, *thrifty], command: [tender, worker, executor]}

  adaptive-db:
    <<: *postgres
    env_file: [{path: deploy/secrets/adaptive-db.env, required: false}]
    networks: [adaptive]
    volumes: ["adaptive-db:/var/lib/postgresql/data"]
  adaptive-redis: {<<: *redis, networks: [adaptive]}
  adaptive-agent: {<<: [*tender, *adaptive], command: [tender, serve, agent], networks: [adaptive, market]}
  adaptive-estimator: {<<: [*tender, *adaptive], command: [tender, serve, estimator]}
  adaptive-executor: {<<: [*tender, *adaptive], command: [tender, serve, executor], networks: [adaptive, hosts]}
  adaptive-agent-worker: {<<: [*worker, *adaptive], command: [tender, worker, agent]}
  adaptive-executor-worker: {<<: [*worker, *adaptive], command: [tender, worker, executor]}

  rebating-db:
    <<: *postgres
    env_file: [{path: deploy/secrets/rebating-db.env, required: false}]
    networks: [rebating]
    volumes: ["rebating-db:/var/lib/postgresql/data"]
  rebating-redis: {<<: *redis, networks: [rebating]}
  rebating-agent: {<<: [*tender, *rebating], command: [tender, serve, agent], networks: [rebating, market]}
  rebating-estimator: {<<: [*tender, *rebating], command: [tender, serve, estimator]}
  rebating-executor: {<<: [*tender, *rebating], command: [tender, serve, executor]}
  rebating-agent-worker: {<<: [*worker, *rebating], command: [tender, worker, agent]}
  rebating-executor-worker: {<<: [*worker, *rebating], command: [tender, worker, executor]}

  # Sells this machine, through `adaptive` or through any agent whose address it is given:
  #
  #   TENDER_HOST_TOKEN=... docker compose up host
  #
  # With no right to make namespaces it has no sandbox, and so takes only SQL.
  host:
    <<: *tender
    profiles: [host]
    command: [tender, host, join, "${TENDER_HOST_ADDRESS:-adaptive-executor:7472}", --rate, "${TENDER_HOST_RATE:-0.10}"]
    environment:
      TENDER_HOST_TOKEN: ${TENDER_HOST_TOKEN:-}
      TENDER_HOME: /var/lib/tender
    hostname: ${TENDER_HOST_NAME:-compose}
    networks: [hosts]
    volumes: ["host-data:/var/lib/tender"]
    restart: on-failure:10
    healthcheck: {disable: true}
    depends_on:
      image: {condition: service_completed_successfully}

networks:
  market:
  hosts:
  books: {internal: true}
  thrifty:
  adaptive:
  rebating:

volumes:
  market-db:
  market-data:
  console-data:
  host-data:
  thrifty-db:
  thrifty-data:
  adaptive-db:
  adaptive-data:
  rebating-db:
  rebating-data:
