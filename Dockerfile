# Two targets: `cpu`, the default, and `cuda`, which adds CuPy and NVRTC. The host supplies the driver.

FROM python:3.11-slim-bookworm AS wheel
WORKDIR /src
COPY pyproject.toml README.md ./
COPY gpu_kernels gpu_kernels
COPY lsv lsv
COPY schemas schemas
COPY service service
RUN pip wheel --no-cache-dir --no-deps --wheel-dir /wheels .

# The dependencies are installed from these lists before the source arrives, so a change to it reinstalls none.
FROM python:3.11-slim-bookworm AS requirements
WORKDIR /requirements
COPY pyproject.toml ./
RUN ["python", "-c", "import pathlib, tomllib; p = tomllib.load(open('pyproject.toml', 'rb'))['project']; lists = p['optional-dependencies'] | {'base': p['dependencies']}; [pathlib.Path(name + '.txt').write_text(chr(10).join(lists[name])) for name in lists]"]

FROM python:3.11-slim-bookworm AS base
# The CPU kernels are compiled at first start, for the processor that runs them. Debian keeps only the
# newest version of a package, so a pinned compiler would stop installing.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ \
    && rm -rf /var/lib/apt/lists/*
RUN useradd --uid 10001 --create-home lsv \
    && install --directory --owner lsv --group lsv /var/lib/lsv /var/cache/lsv
COPY constraints.txt /requirements/
COPY --from=requirements /requirements/base.txt /requirements/cluster.txt /requirements/files.txt /requirements/
RUN pip install --no-cache-dir --constraint /requirements/constraints.txt \
    --requirement /requirements/base.txt --requirement /requirements/cluster.txt \
    --requirement /requirements/files.txt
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
COPY --from=requirements /requirements/cuda.txt /requirements/
RUN pip install --no-cache-dir --constraint /requirements/constraints.txt --requirement /requirements/cuda.txt
COPY --from=wheel /wheels /wheels
RUN pip install --no-cache-dir --no-deps /wheels/lsv-*.whl
# Google Kubernetes Engine mounts the driver under /usr/local/nvidia, and does not tell the loader.
ENV LD_LIBRARY_PATH=/usr/local/nvidia/lib64:/usr/local/nvidia/lib \
    PATH=$PATH:/usr/local/nvidia/bin \
    NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    CUPY_CACHE_DIR=/var/cache/lsv/cupy
USER 10001

FROM base AS cpu
COPY --from=wheel /wheels /wheels
RUN pip install --no-cache-dir --no-deps /wheels/lsv-*.whl
USER 10001
