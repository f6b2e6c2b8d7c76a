# The whole stack on one machine. See docs/grafana.md; this file has been checked, but never run.
name: hazmon

services:
  hazmon:
    build: ..
    entrypoint: [hazmon]
    command: [run, /etc/hazmon/site.yaml]
    restart: unless-stopped
    stop_grace_period: 30s
    environment:
      OPERATOR_TOKEN: ${OPERATOR_TOKEN:?set it in .env}
      VIEWER_TOKEN: ${VIEWER_TOKEN:?set it in .env}
      MQTT_PASSWORD: ${MQTT_PASSWORD:?set it in .env}
      INFLUXDB_TOKEN: ${INFLUXDB_TOKEN:?set it in .env}
    # Take 127.0.0.1 away to let sensors and operators on other machines in.
    ports: ["127.0.0.1:8640:8640", "127.0.0.1:1883:1883"]
    volumes:
      - ./site:/etc/hazmon:ro
      - hazmon:/data

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    secrets: [hazmon_viewer_token]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    volumes:
      - ./prometheus/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager

  influxdb:
    image: influxdb:2.7
    restart: unless-stopped
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${ADMIN_PASSWORD:?set it in .env}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUXDB_TOKEN:?set it in .env}
      DOCKER_INFLUXDB_INIT_ORG: hazmon
      DOCKER_INFLUXDB_INIT_BUCKET: hazmon
      DOCKER_INFLUXDB_INIT_RETENTION: 90d
    volumes:
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2

  grafana:
    image: grafana/grafana:12.3.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${ADMIN_PASSWORD:?set it in .env}
      INFLUXDB_TOKEN: ${INFLUXDB_TOKEN:?set it in .env}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/json:/etc/grafana/hazmon:ro
      - grafana:/var/lib/grafana

secrets:
  hazmon_viewer_token:
    environment: VIEWER_TOKEN

volumes:
  hazmon:
  prometheus:
  alertmanager:
  influxdb:
  influxdb-config:
  grafana:
