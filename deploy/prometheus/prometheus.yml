# A whole config. To add to an existing one, copy the rule file's line and the job.
global:
  evaluation_interval: 15s

rule_files:
  - pixelbridge.rules.yml

scrape_configs:
  - job_name: pixelbridge # the rule PixelbridgeDown looks for this name
    scrape_interval: 15s
    static_configs:
      - targets: # one line per bridge
          - localhost:9454
