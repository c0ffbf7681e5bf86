# Build from the top of the checkout: docker build -f deploy/Dockerfile -t slowglow .
FROM python:3.11-slim

COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt '/src[kafka]' \
    && rm -r /src \
    && useradd --create-home --uid 1000 slowglow \
    && install -d -o slowglow -g slowglow /data

USER slowglow
WORKDIR /data
CMD ["slowglow", "--help"]
