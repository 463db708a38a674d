# Two sites of two replicas each, PostgreSQL and two federators: see docs/several-hosts.md.
# Each service stands for a host. Only the federators' ports are published.
name: sparql-federator-hosts

x-replica: &replica
  image: sparql-federator-fuseki
  build:
    context: ../fuseki
    args:
      BASE_IMAGE: ${FUSEKI_BASE_IMAGE:-eclipse-temurin:21-jre}
      MAVEN_IMAGE: ${MAVEN_IMAGE:-maven:3-eclipse-temurin-21}
  environment:
    FUSEKI_PASSWORD: ${FUSEKI_PASSWORD:?choose a password for the sites}
  cap_drop: [ALL]
  restart: unless-stopped

x-ours: &ours
  image: sparql-federator
  build:
    context: ../..
    dockerfile: docker/federator/Dockerfile
    args:
      BASE_IMAGE: ${FEDERATOR_BASE_IMAGE:-python:3.12-slim}
  environment:
    SPARQL_FEDERATOR_CATALOG: postgresql://federator@postgres/federator
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for PostgreSQL}
    FUSEKI_PASSWORD: ${FUSEKI_PASSWORD:?choose a password for the sites}
    SPARQL_FEDERATOR_TOKEN: ${SPARQL_FEDERATOR_TOKEN:?choose a token for writes}
  cap_drop: [ALL]

x-federator: &federator
  <<: *ours
  profiles: [federators] # they need a loaded federation
  command: [sparql-federator, serve, --host, 0.0.0.0, --allow-updates]
  restart: unless-stopped

services:
  postgres:
    image: ${POSTGRES_IMAGE:-postgres:17}
    environment:
      POSTGRES_USER: federator
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for PostgreSQL}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, federator]
      interval: 2s
      retries: 30
    restart: unless-stopped

  s0a:
    <<: *replica
    volumes: ["s0a:/data"]
  s0b:
    <<: *replica
    volumes: ["s0b:/data"]
  s1a:
    <<: *replica
    volumes: ["s1a:/data"]
  s1b:
    <<: *replica
    volumes: ["s1b:/data"]

  loader:
    <<: *ours
    profiles: [loader]
    entrypoint: [sparql-loader]
    volumes: ["./sites.toml:/sites.toml:ro"]

  federator0:
    <<: *federator
    ports: ["127.0.0.1:${FEDERATOR0_PORT:-3030}:3030"]
  federator1:
    <<: *federator
    ports: ["127.0.0.1:${FEDERATOR1_PORT:-3040}:3030"]

volumes:
  postgres:
  s0a:
  s0b:
  s1a:
  s1b:
