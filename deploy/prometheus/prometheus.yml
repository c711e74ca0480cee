global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: doastream
    static_configs:
      - targets: ["ingest:9600", "window:9600", "estimate:9600", "track:9600", "publish:9600"]
