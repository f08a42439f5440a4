# Needs Compose 2.24 or later, POSTGRES_PASSWORD and REDIS_PASSWORD in .env, and a first key:
# see docs/deploy.md.
name: linecause

x-linecause: &linecause
  build: .
  init: true
  env_file:
    - path: linecause.env
      required: false
  environment:
    LINECAUSE_DATABASE_URL: postgresql://linecause:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/linecause
    LINECAUSE_BROKER_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0

x-after-migration: &after-migration
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_started

services:
  api:
    <<: [*linecause, *after-migration]
    command: ["serve"]
    ports:
      - "${API_ADDRESS:-127.0.0.1:8000}:8000"

  worker:
    <<: [*linecause, *after-migration]
    command: ["worker"]
    deploy:
      replicas: ${WORKER_CONTAINERS:-1}
    cpu_shares: 256 # The API goes first when every core is busy.
    healthcheck:
      disable: true # The image's check is for the API, whose /readyz counts the live workers.

  migrate:
    <<: *linecause
    command: ["migrate"]
    healthcheck:
      disable: true
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: linecause
      POSTGRES_DB: linecause
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "linecause"]
      interval: 2s
      retries: 30

  redis:
    image: redis:7.2
    restart: unless-stopped
    # It holds wake-ups only, so it saves nothing.
    command: ["redis-server", "--save", "", "--requirepass", "${REDIS_PASSWORD:?set it in .env}"]

volumes:
  database:
