# The host names are those of ../../../compose.yaml.
apiVersion: 1
datasources:
  - name: Prometheus
    uid: hazmon-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      timeInterval: 15s
  # The dashboards speak InfluxQL, which InfluxDB 2 answers for a bucket under the bucket's name.
  - name: InfluxDB
    uid: hazmon-influxdb
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    jsonData:
      dbName: hazmon
      httpMode: POST
      httpHeaderName1: Authorization
    secureJsonData:
      httpHeaderValue1: Token $INFLUXDB_TOKEN
