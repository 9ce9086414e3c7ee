FROM python:3.12-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/heatpool \
    && /opt/heatpool/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.12-slim
RUN useradd --create-home --uid 10001 heatpool
COPY --from=build /opt/heatpool /opt/heatpool
ENV PATH="/opt/heatpool/bin:$PATH" PYTHONUNBUFFERED=1
USER 10001
WORKDIR /home/heatpool
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1:8000', timeout=4); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
CMD ["heatpool", "serve", "--host", "0.0.0.0", "--port", "8000"]
