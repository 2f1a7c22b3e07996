# Put two secrets in a file named .env, then run `docker compose up --build`:
#   POSTGRES_PASSWORD=<secret>
#   GBMIXED_API_KEYS=admin:<secret>
# Compose reads a $ there as the start of a variable, so put a value that has one in single quotes: 'pa$word'.
# Any other GBMIXED_* setting may go there too. See docs/operations.md.

x-gbmixed: &gbmixed
  build: .
  env_file:
    - path: .env
      required: false
  environment:
    GBMIXED_DATABASE_URL: postgresql://gbmixed@database/gbmixed
    GBMIXED_API_KEYS: ${GBMIXED_API_KEYS:?set it to admin:<secret> in .env}
    # Outside the URL, so that it needs no percent-encoding.
    PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
  depends_on:
    database:
      condition: service_healthy
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 35s # longer than GBMIXED_DRAIN_SECONDS

services:
  api:
    <<: *gbmixed
    command: [serve, --host, 0.0.0.0, --no-worker]
    ports: ["127.0.0.1:8000:8000"]

  worker:
    <<: *gbmixed
    command: [worker]
    healthcheck:
      disable: true # it serves no HTTP; the metric gbmixed_workers counts the live ones

  database:
    image: postgres:16
    environment:
      POSTGRES_USER: gbmixed
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, because the server that sets up a new database listens on its socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, gbmixed]
      interval: 2s
      retries: 30
    restart: unless-stopped

volumes:
  database:
