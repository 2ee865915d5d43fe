# The monitor's image. Build it in a clone, or in the folder stack/image that `precordia init`
# writes, which holds a wheel instead.
FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/precordia \
    && set -- /source/*.whl \
    && { [ -e "$1" ] || set -- /source; } \
    && /opt/precordia/bin/pip install --no-cache-dir "$@"

FROM python:3.11-slim
COPY --from=build /opt/precordia /opt/precordia
ENV PATH=/opt/precordia/bin:$PATH NUMBA_CACHE_DIR=/var/cache/precordia PYTHONUNBUFFERED=1
RUN useradd --system --create-home precordia \
    && install -d -o precordia /var/lib/precordia /var/cache/precordia
USER precordia
WORKDIR /var/lib/precordia
# Compiles the monitor's kernels and the recipes' now, so that it starts in seconds.
RUN python -c "import precordia.monitor.runtime.monitor" && precordia models
EXPOSE 8765
ENTRYPOINT ["precordia"]
CMD ["run", "--config", "/etc/precordia/config.toml"]
