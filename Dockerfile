FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY migrations migrations
COPY worker worker
RUN python -m venv /opt/linecause \
    && /opt/linecause/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home linecause \
    && install -d -o linecause -m 700 /data
COPY --from=build /opt/linecause /opt/linecause
ENV PATH=/opt/linecause/bin:$PATH
ENV LINECAUSE_HOST=0.0.0.0
ENV LINECAUSE_PORT=8000
ENV LINECAUSE_DATA_DIR=/data
USER linecause
WORKDIR /home/linecause
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['LINECAUSE_PORT']), timeout=3); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["linecause"]
CMD ["serve"]
