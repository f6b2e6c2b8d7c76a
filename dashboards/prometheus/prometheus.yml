# The host names are those of ../compose.yaml.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: hazmon
    # Beyond 50,000 assets, lengthen this and the interval.
    scrape_timeout: 15s
    authorization:
      credentials_file: /run/secrets/hazmon_viewer_token
    static_configs:
      - targets: ["hazmon:8640"]
