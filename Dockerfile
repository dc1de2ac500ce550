# Two targets: `cpu`, the default, and `cuda`, which adds CuPy and NVRTC. The host supplies the driver.

FROM python:3.11-slim-bookworm AS wheel
WORKDIR /src
COPY pyproject.toml README.md ./
COPY gpu_kernels gpu_kernels
COPY lsv lsv
COPY schemas schemas
COPY service service
RUN pip wheel --no-cache-dir --no-deps --wheel-dir /wheels .

FROM python:3.11-slim-bookworm AS base
# The CPU kernels are compiled at first start, for the processor that runs them. Debian keeps only the
# newest version of a package, so a pinned compiler would stop installing.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ \
    && rm -rf /var/lib/apt/lists/*
RUN useradd --uid 10001 --create-home lsv \
    && install --directory --owner lsv --group lsv /var/lib/lsv /var/cache/lsv
COPY constraints.txt /wheels/
COPY --from=wheel /wheels /wheels
RUN pip install --no-cache-dir --constraint /wheels/constraints.txt "$(echo /wheels/lsv-*.whl)[cluster]"
# On this address the service refuses to start without LSV_API_KEYS or LSV_ALLOW_ANONYMOUS.
ENV LSV_HOST=0.0.0.0 \
    LSV_PORT=8000 \
    LSV_DATA_DIR=/var/lib/lsv \
    LSV_CACHE_DIR=/var/cache/lsv
VOLUME /var/lib/lsv
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['LSV_PORT'])); c.request('GET', '/health/ready'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["lsv", "serve"]

FROM base AS cuda
RUN pip install --no-cache-dir --constraint /wheels/constraints.txt "$(echo /wheels/lsv-*.whl)[cuda]"
ENV NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    CUPY_CACHE_DIR=/var/cache/lsv/cupy
USER 10001

FROM base AS cpu
USER 10001
