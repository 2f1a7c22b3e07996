FROM python:3.11-slim-bookworm AS base
# LightGBM needs OpenMP. tini reaps the processes that a killed worker leaves.
# Debian drops old versions from its archive, so a pin would break the build within weeks.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 tini \
    && rm -rf /var/lib/apt/lists/*
# Kernels compiled for the builder's own processor would be compiled anew on any other.
ENV PATH=/opt/gbmixed/bin:$PATH \
    NUMBA_CPU_NAME=generic


FROM base AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/gbmixed \
    && pip install --no-cache-dir --constraint constraints.txt . \
    && NUMBA_CACHE_DIR=/opt/gbmixed/kernels python deploy/compile_kernels.py \
    && chmod -R a+rX /opt/gbmixed/kernels


FROM base
RUN useradd --uid 10001 --no-create-home --home-dir /tmp gbmixed \
    && install --directory --owner gbmixed --group gbmixed --mode 700 /data
COPY --from=build /opt/gbmixed /opt/gbmixed
COPY --chmod=755 deploy/entrypoint.sh /usr/local/bin/entrypoint
ENV GBMIXED_DATA_DIR=/data \
    NUMBA_CACHE_DIR=/tmp/kernels
USER 10001:10001
# Nothing else is written to, so the root file system may be read-only.
VOLUME ["/data", "/tmp"]
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/health/ready'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["tini", "--", "entrypoint"]
CMD ["serve", "--host", "0.0.0.0"]
