# Two drivers that share one index in PostgreSQL. Settings for them go in driver.env, with the network's index on.
# Set POSTGRES_PASSWORD, then: docker compose -f docker/compose.replicas.yml up
x-replica: &replica
  image: ethr-resolver
  build:
    context: ..
    dockerfile: docker/Dockerfile
  env_file: driver.env
  environment:
    ETHR_RESOLVER_INDEX_URL: postgres://ethr@database/ethr
    PGPASSWORD: ${POSTGRES_PASSWORD:?set a password for the database}
  read_only: true
  restart: unless-stopped
  depends_on:
    database:
      condition: service_healthy

services:
  replica-1:
    <<: *replica
    ports:
      - "8080:8080"

  replica-2:
    <<: *replica
    ports:
      - "8081:8080"

  database:
    image: postgres:17
    environment:
      POSTGRES_USER: ethr
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set a password for the database}
      POSTGRES_INITDB_ARGS: --data-checksums
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "ethr"]
      interval: 2s
      retries: 30
    restart: unless-stopped
    volumes:
      - database:/var/lib/postgresql/data

volumes:
  database:
