"""Sparkplug B from pysparkplug, which needs paho 1 and so runs in a process of its own.

Each line of standard input is a JSON command, and is answered by a line. A metric is (name, type, value) and
perhaps a dict of further Protobuf fields.
"""

import json
import sys
import time

import pysparkplug as spb
from google.protobuf.json_format import ParseDict
from pysparkplug._protobuf.sparkplug_b_pb2 import Payload


def metric(name, datatype, value, time=None):
    return spb.Metric(time, name, spb.DataType[datatype], value=value)


def encode(metrics, typed=True, **fields):
    payload = Payload(**fields)
    for name, datatype, value, *more in metrics:
        payload.metrics.append(metric(name, datatype, value).to_pb(include_dtype=typed))
        ParseDict(more[0] if more else {}, payload.metrics[-1])
    return payload.SerializeToString().hex()


def decode_command(data):
    return [(item.name, item.value) for item in spb.NCmd.decode(bytes.fromhex(data)).metrics]


def connect(port, temp):
    """A node with the device P1, which keeps the commands that it is sent."""
    global node
    node = spb.EdgeNode("plant", "edge", [], cmd_callback=lambda _, message: commands.append(message.payload))
    node.register(spb.Device("P1", [metric("Temp", "FLOAT", temp, spb.get_current_timestamp())]))
    node.connect("127.0.0.1", port=port)
    while not node._connected:
        time.sleep(0.02)


def update(temp):
    node.update_device("P1", [metric("Temp", "FLOAT", temp, spb.get_current_timestamp())])


def received():
    return [item.name for payload in commands for item in payload.metrics]


node, commands = None, []
for line in sys.stdin:
    name, arguments = json.loads(line)
    print(json.dumps(globals()[name](**arguments)), flush=True)
