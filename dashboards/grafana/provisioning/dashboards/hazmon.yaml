apiVersion: 1
providers:
  - name: hazmon
    type: file
    folder: hazmon
    options:
      # Put the output of `hazmon dashboard MODEL` here too.
      path: /etc/grafana/hazmon
