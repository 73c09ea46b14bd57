# For /etc/grafana/provisioning/datasources/. Leave it out if Grafana already knows your Prometheus.
apiVersion: 1
datasources:
  - name: Prometheus (pixelbridge)
    uid: pixelbridge-prometheus
    type: prometheus
    access: proxy
    url: http://localhost:9090
    jsonData:
      timeInterval: 15s # the scrape interval; Grafana sizes the windows of its rates from it
