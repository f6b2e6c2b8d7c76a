# A site file says where readings come from and where alarms go. Start it with: hazmon run site.yaml
# Paths are relative to this file.
version: 1

# Beliefs, alarm states and history are kept here, and survive a restart.
data_dir: data

# The console, the API and /metrics. Listening beyond this machine needs tokens.
http: {listen: "127.0.0.1:8640"}

# This starts the embedded broker. To use your own: mqtt: {url: "mqtt://broker.example:1883"}
mqtt: {listen: "127.0.0.1:1883"}

# Model files, or the names of packs (hazmon packs lists them).
models: [@MODEL@.yaml]

# The topic hazmon/in/@MODEL@/ASSET always works, with a JSON object of signals.
# An input takes messages as your devices already send them; hazmon sniff site.yaml shows how each is read.
inputs:
  - topic: plant/{asset}/raw/{signal}   # one bare value a topic
    model: @MODEL@
# - topic: plant/{asset}/telemetry      # JSON, with a dotted path for each signal
#   model: @MODEL@
#   time: ts
#   map: {@SIGNAL@: sensors.@SIGNAL@}

# An asset appears with its first reading. List the ones that must be there, so that silence raises an alarm.
# assets:
#   A1: {model: @MODEL@, labels: {area: north}}

# outputs:
#   alertmanager: {url: "http://127.0.0.1:9093"}
#   webhooks: [{url: "http://127.0.0.1:9000/alarms"}]
