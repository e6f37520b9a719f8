# The full image has the compiler that a platform without wheels needs.
FROM python:3.11-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY service service
RUN python -m venv /opt/meltwatch \
    && /opt/meltwatch/bin/pip install --no-cache-dir --constraint constraints.txt ".[grib]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp meltwatch \
    && install -d -o meltwatch -g meltwatch /data/incoming /data/spool /data/state
COPY --from=build /opt/meltwatch /opt/meltwatch
COPY config.yaml /etc/meltwatch/config.yaml
# These override the file, so one written for another host can be mounted as it is.
ENV PATH=/opt/meltwatch/bin:$PATH \
    HOME=/tmp \
    MELTWATCH_INPUT__DIRECTORY=/data/incoming \
    MELTWATCH_SPOOL__DIRECTORY=/data/spool \
    MELTWATCH_STATE__DIRECTORY=/data/state \
    MELTWATCH_HTTP__HOST=0.0.0.0 \
    MELTWATCH_HTTP__PORT=9464
USER 10001:10001
WORKDIR /data
VOLUME ["/data/spool", "/data/state"]
EXPOSE 9464
# http.client, unlike urllib, ignores the proxy variables that an engine may set.
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s CMD ["python", "-c", "import http.client, os, sys; link = http.client.HTTPConnection('127.0.0.1', int(os.environ['MELTWATCH_HTTP__PORT']), timeout=5); link.request('GET', '/healthz'); sys.exit(link.getresponse().status != 200)"]
# The umask lets consumers in the spool's group delete messages.
ENTRYPOINT ["/bin/sh", "-c", "umask 0002 && exec meltwatch \"$@\"", "meltwatch"]
CMD ["run", "--config", "/etc/meltwatch/config.yaml"]
