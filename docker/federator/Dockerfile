# Both commands, with the federation folder on a volume. Build from the repository's root:
#   docker build -f docker/federator/Dockerfile -t sparql-federator .
# BASE_IMAGE needs Python 3.11 or newer, and useradd.
ARG BASE_IMAGE=python:3.12-slim

FROM ${BASE_IMAGE} AS build
RUN python3 -m venv /opt/federator
COPY . /source
# Wheels in docker/wheels are used where they fit; with PIP_NO_INDEX=1, nothing else is.
ARG PIP_NO_INDEX=0
RUN mkdir -p /source/docker/wheels \
    && /opt/federator/bin/pip install --no-cache-dir --find-links /source/docker/wheels \
        "/source[postgres]"

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --create-home federator \
    && install -d -o federator -g federator /data
COPY --from=build /opt/federator /opt/federator
ENV PATH=/opt/federator/bin:$PATH
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 3030
HEALTHCHECK --interval=10s --timeout=10s --start-period=60s CMD ["python3", "-c", \
    "import http.client as h; c = h.HTTPConnection('127.0.0.1', 3030); c.request('GET', '/health'); exit(c.getresponse().status != 200)"]
CMD ["sparql-federator", "serve", "--host", "0.0.0.0", "--port", "3030"]
