# For /etc/grafana/provisioning/dashboards/. Put pixelbridge.json in the folder named below.
apiVersion: 1
providers:
  - name: pixelbridge
    type: file
    options:
      path: /etc/grafana/dashboards/pixelbridge
