# PostgreSQL, the service and a simulated fleet, in real time. docs/reference/install.md explains it.
# For real gateways, leave the fleet out: docker compose up service

services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: heatpool
      POSTGRES_DB: heatpool
      POSTGRES_PASSWORD: ${HEATPOOL_DATABASE_PASSWORD:?set it in the environment or in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the image's first start runs a temporary server on the Unix socket alone.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--port", "5432", "--username", "heatpool"]
      interval: 5s
      retries: 12
    stop_grace_period: 60s # for its last checkpoint
    restart: unless-stopped

  service:
    build: .
    command: ["heatpool", "serve", "--host", "0.0.0.0", "--port", "8000"]
    # Any other setting, such as the live feeds' sources and tokens.
    env_file:
      - path: .env
        required: false
    environment:
      HEATPOOL_DATABASE_URL: postgresql://heatpool@postgres:5432/heatpool
      # Apart from the URL, where some characters would need escaping.
      PGPASSWORD: ${HEATPOOL_DATABASE_PASSWORD:?set it in the environment or in .env}
      HEATPOOL_OPERATOR_KEY: ${HEATPOOL_OPERATOR_KEY:?set it in the environment or in .env}
      # A reverse proxy on the host may name each client in X-Forwarded-For. Remove this if you publish the
      # port beyond loopback. Name a proxy elsewhere in FORWARDED_ALLOW_IPS, in .env.
      HEATPOOL_PROXY_ON_CONTAINER_HOST: "true"
    ports:
      - "127.0.0.1:${HEATPOOL_PORT:-8000}:8000"
    depends_on:
      postgres:
        condition: service_healthy
    stop_grace_period: 60s # requests under way get 30 s, and then the job at hand ends
    restart: unless-stopped

  fleet:
    build: .
    command: ["heatpool", "fleet", "heat-pumps", "--url", "http://service:8000"]
    environment:
      HEATPOOL_OPERATOR_KEY: ${HEATPOOL_OPERATOR_KEY:?set it in the environment or in .env}
    healthcheck:
      disable: true # the image's check is the service's
    depends_on:
      service:
        condition: service_healthy
    restart: unless-stopped

volumes:
  database:
