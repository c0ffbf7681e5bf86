# Your maps:      MAPS=/path/to/maps docker compose --profile daily up --scale worker=4
# Synthetic sky:  docker compose --profile demo up
# Either way, the site is then at http://127.0.0.1:8000/
# Both use one volume: after the demo, `docker compose down --volumes` clears its survey away.
x-slowglow: &slowglow
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  volumes:
    - data:/data
    - ${MAPS:-./maps}:/maps:ro

services:
  scheduler:
    <<: *slowglow
    # Whoever reaches this port can run code on the workers, so it is not published.
    command: dask scheduler --host scheduler --port 8786 --no-dashboard --dashboard-address 127.0.0.1:0

  worker:
    <<: *slowglow
    command: dask worker tcp://scheduler:8786 --nthreads 1 --memory-limit 0 --no-dashboard --dashboard-address 127.0.0.1:0
    depends_on: [scheduler]

  ingest:
    <<: *slowglow
    profiles: [daily]
    # Hourly, because a run with nothing new takes a second and maps come at no fixed time.
    command: sh -c 'while true; do slowglow ingest /data/survey /maps --site --scheduler tcp://scheduler:8786; sleep 3600; done'
    # From your shell, or `docker compose --env-file FILE` with a copy of deploy/delivery.env.
    # That copy names itself, so that its other lines, such as Kafka's options, arrive too.
    env_file: ${SLOWGLOW_DELIVERY_FILE:-deploy/delivery.env}
    environment:
      SLOWGLOW_WEBHOOK_URL: ${SLOWGLOW_WEBHOOK_URL:-}
      SLOWGLOW_WEBHOOK_TOKEN: ${SLOWGLOW_WEBHOOK_TOKEN:-}
      SLOWGLOW_KAFKA_URL: ${SLOWGLOW_KAFKA_URL:-}
      SLOWGLOW_KAFKA_USERNAME: ${SLOWGLOW_KAFKA_USERNAME:-}
      SLOWGLOW_KAFKA_PASSWORD: ${SLOWGLOW_KAFKA_PASSWORD:-}
      SLOWGLOW_KAFKA_CLIENT_ID: ${SLOWGLOW_KAFKA_CLIENT_ID:-}
      SLOWGLOW_KAFKA_CLIENT_SECRET: ${SLOWGLOW_KAFKA_CLIENT_SECRET:-}
      SLOWGLOW_KAFKA_SCHEMA: ${SLOWGLOW_KAFKA_SCHEMA:-}
      SLOWGLOW_KAFKA_OPTION_SSL_CA_LOCATION: ${SLOWGLOW_KAFKA_OPTION_SSL_CA_LOCATION:-}
    depends_on: [worker]

  demo:
    <<: *slowglow
    profiles: [demo]
    restart: "no"
    command: sh -c 'slowglow demo /data/survey --days 365 --scheduler tcp://scheduler:8786 && slowglow site /data/survey'
    depends_on: [worker]

  web:
    <<: *slowglow
    command: python -m http.server 8000 --bind 0.0.0.0 --directory /data/survey/site
    ports:
      - 127.0.0.1:8000:8000

volumes:
  data:
