# From the repository's root: docker build -f deploy/Dockerfile -t doastream .

FROM python:3.13-slim-bookworm AS base
# Kernels are cached by processor. `generic` suits any machine; x86-64-v3 adds AVX2 and FMA.
ARG CPU=generic
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES="" PATH=/opt/doastream/bin:$PATH

FROM base AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY pipeline pipeline
COPY nodes nodes
COPY doastream doastream
RUN python -m venv /opt/doastream \
    && /opt/doastream/bin/pip install --no-cache-dir ".[dashboard,batch]" \
    && /opt/doastream/bin/doastream compile

FROM base
COPY --from=build /opt/doastream /opt/doastream
ENV XDG_CACHE_HOME=/tmp/cache
RUN useradd --uid 10001 --user-group --create-home --home-dir /data doastream
USER 10001:10001
WORKDIR /data
# Asks the node itself, so give any other command --metrics on port 9600 too.
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9600); c.request('GET', '/alive'); assert c.getresponse().status == 200"]
ENTRYPOINT ["doastream"]
CMD ["run", "sim:soak", "--pace=1", "--live", "--metrics=127.0.0.1:9600"]
